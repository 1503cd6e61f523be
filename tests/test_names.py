"""Users' names stay text: in charts, in Polars' expressions, and beside the package's own."""

import io
from xml.etree import ElementTree

import altair as alt
import polars as pl
import pytest
import vl_convert

import polars_setar as ps
from tests.frame_helpers import TREE
from tests.simulated import panel, parted, scaled

pytestmark = [
    pytest.mark.polars,
    pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning"),
]

MARKUP = "</sCript><!--<b>\"&'\\"
ON_OFFER = pl.col("age") % 11 == 3
SALES = scaled(panel(4, 200), 2, ON_OFFER)


@pytest.fixture(scope="module")
def charts():
    """Each kind of chart, with the texts that it should show."""
    flag, target, time, alias = (f"{role}{MARKUP}" for role in "pytf")
    sales = SALES.select(
        pl.col("unique_id").cast(pl.String) + MARKUP,
        pl.col("ds").alias(time),
        pl.col("y").alias(target),
        pl.when(ON_OFFER).then(pl.lit("on" + MARKUP)).otherwise(pl.lit("off")).alias(flag),
    )
    columns = {"time_col": time, "target_col": target}
    history = sales.filter(pl.col(time) < pl.col(time).max())
    forecast = ps.fit_forecast(history, 1, TREE, alias=alias, level=80, **columns)
    auto = ps.fit(history, covariates=flag, **columns)
    tree = ps.fit(history, ps.SetarTree(lags=1, max_depth=0), covariates=flag, **columns)
    return {
        "forecast": (
            ps.plot_forecast(history, forecast, alias=alias, **columns),
            ["0" + MARKUP, time, target, alias],
        ),
        "effects": (ps.plot_effects(auto), [flag, "on" + MARKUP]),
        "tree": (tree.plot_tree(), [f"{flag}=on{MARKUP}"]),
    }


@pytest.mark.parametrize("kind", ["forecast", "effects", "tree"])
def test_no_way_of_showing_a_chart_holds_a_name_as_markup(charts, kind):
    chart, saved = charts[kind][0], io.StringIO()
    chart.save(saved, format="html")
    part = chart.copy()
    part.config = alt.Undefined
    pages = [
        saved.getvalue(),
        chart.to_html(),
        chart._repr_mimebundle_()["text/html"],
        alt.vconcat(part, part).to_html(),
    ]
    for page in pages:
        assert "sCript>" in page
        assert not any(tag in page for tag in ("</sCript", "<!--", "<b>"))


@pytest.mark.parametrize("kind", ["forecast", "effects", "tree"])
def test_names_with_markup_read_the_same_when_drawn(charts, kind):
    chart, names = charts[kind]
    spec = chart.configure_legend(labelLimit=0).to_json()
    drawn = "\n".join(ElementTree.fromstring(vl_convert.vegalite_to_svg(spec)).itertext())
    for name in names:
        assert name in drawn.replace("\u2060", "")


@pytest.mark.parametrize("pattern", ["^a.*$", "*"])
@pytest.mark.parametrize("column", ["unique_id", "store", "ds", "y", "forecast"])
def test_a_name_like_a_pattern_works_in_a_hierarchy(column, pattern):
    history, actual = parted(panel(4, 40).with_columns(store=pl.col("unique_id") % 2), 3)

    def results(name):
        def called(usual):
            return name if usual == column else usual

        past, truth = (
            pl.DataFrame({called(c.name): c for c in rows}) for rows in (history, actual)
        )
        options = {
            "id_col": called("unique_id"),
            "time_col": called("ds"),
            "target_col": called("y"),
            "alias": called("forecast"),
            "hierarchy": [[], [called("store")]],
        }
        forecast = ps.fit_forecast(past, 3, TREE, static=called("store"), **options)
        tested = ps.backtest(past.lazy(), 3, TREE, static=called("store"), **options).collect()
        scores = ps.evaluate(forecast, truth, history=past, **options)
        tested_scores = ps.evaluate(tested.lazy(), history=past, **options).collect()
        chart = ps.plot_forecast(past, tested, **options)
        tables = [
            [values.to_list() for values in rows if values.name != "grouping"]
            for rows in (forecast, tested, scores, tested_scores)
        ]
        return tables, chart.to_dict()["datasets"]

    assert results(pattern) == results(column)


@pytest.mark.parametrize("name", ["level", "forecast", "weekday"])
def test_a_covariate_gives_way_to_another_part_of_its_name(name):
    history, future = parted(SALES.with_columns(ON_OFFER.alias(name)), 7)
    fitted = ps.fit(history, h=7, covariates=name)
    parts = fitted.explain(7, future=future).pivot(
        "part", index=["unique_id", "ds"], values="value"
    )
    assert {"level", "weekday", f"{name} (column)", "forecast"} <= set(parts.columns)
    offer = parts[f"{name} (column)"]
    assert offer.max() / offer.min() == pytest.approx(2, rel=0.1)
    product = parts.drop("unique_id", "ds", "forecast").to_numpy().prod(axis=1)
    assert product == pytest.approx(parts["forecast"].to_numpy())
    assert fitted.effects().filter(effect="weekday").height == 7
