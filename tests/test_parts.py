"""`explain`, `decompose`, `effects(by=...)`, and their charts."""

import io
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import vl_convert
from polars.testing import assert_frame_equal

import polars_setar as ps
from polars_setar._api.plot.effects import draw_effects
from polars_setar._api.reading.words import Wording
from polars_setar._data.panel import ColumnInfo
from polars_setar._models.decomposition.scales import ColumnScale
from polars_setar._native.design import Anchor, DirectFeature
from tests.frame_helpers import days
from tests.shops import PROMOTED, shops

pytestmark = [pytest.mark.polars, pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")]

FILES = Path(__file__).parent / "model_files"
KEYS = ["unique_id", "ds"]
SHOPS = shops(214, n_shops=6)
IS_PAST = pl.col("ds") <= days(200)[-1]
HISTORY, FUTURE = SHOPS.filter(IS_PAST), SHOPS.filter(~IS_PAST).drop("y")


@pytest.fixture(scope="module")
def fitted():
    return ps.fit(HISTORY, h=14, **PROMOTED)


def wide(parts):
    return parts.pivot("part", index=[*KEYS, "kind"], values="value")


def put_together(table):
    """The level and the effects, multiplied or added as `kind` says."""
    values = table.drop(*KEYS, "kind", "forecast", "fitted", "residual", strict=False).to_numpy()
    return np.where(table["kind"] == "factor", values.prod(axis=1), values.sum(axis=1))


def untidy_panel(seed):
    """A series of each sort that the model treats in its own way, 7 days past its history."""
    random, n_days = np.random.default_rng(seed), 127
    step, promo = np.arange(n_days), random.random(n_days) < 0.2
    demand = 50 * random.uniform(0.6, 1.4, 7)[step % 7] * (1 + 0.5 * promo)

    def noisy():
        return demand * random.lognormal(0, 0.1, n_days)

    sorts = {
        "plain": noisy(),
        "negative": noisy() - 60,
        "slow": random.poisson(demand / 200).astype(float),
        "closed": noisy() * (step % 7 != 6),
        "absent": np.where(step % 7 == 3, np.nan, noisy()),
        "launched": noisy() * (step > 40),
        "stopped": noisy() * (step < 70),
        "holes": np.where((random.random(n_days) < 0.1) & (step < 110), np.nan, noisy()),
        "spike": noisy() * np.where(step == 60, 30, 1),
        "zero": 0.0 * step,
        "young": np.where(step < 118, np.nan, noisy()),
    }
    return pl.concat(
        pl.DataFrame({"unique_id": name, "ds": days(n_days), "promo": promo, "y": values})
        for name, values in sorts.items()
    ).fill_nan(None)


@pytest.mark.parametrize("seed", range(4))
def test_the_parts_give_back_the_forecast_and_the_history(seed):
    panel = untidy_panel(seed)
    history = panel.filter(pl.col("ds") <= days(120)[-1]).drop_nulls("y")
    model = ps.AutoSetar(objective=("mean", "median")[seed % 2], robust=seed < 2)
    fitted = ps.fit(history, model, h=7, covariates="promo", holidays="US")

    ahead = wide(ps.explain(history, fitted, 7, future=panel.drop("y")))
    assert ahead["forecast"].equals(fitted.forecast(7, future=panel.drop("y"))["forecast"])
    assert put_together(ahead) == pytest.approx(ahead["forecast"].to_numpy())

    past = wide(ps.decompose(history, fitted))
    assert set(past["kind"]) == {"factor", "shift"}
    assert_frame_equal(past.select(KEYS), history.select(KEYS))
    is_first = past["unique_id"].is_first_distinct()
    assert past["fitted"].is_null().equals(is_first)
    past, actual = past.filter(~is_first), history.filter(~is_first)["y"].to_numpy()
    assert put_together(past) == pytest.approx(past["fitted"].to_numpy())
    assert (past["fitted"] + past["residual"]).to_numpy() == pytest.approx(actual)
    assert past["fitted"].abs().max() < 10 * history["y"].quantile(0.99)


def test_fitted_values_are_near_the_true_demand(fitted):
    table = wide(ps.decompose(HISTORY, fitted)).join(HISTORY, on=KEYS)
    errors = table.filter(pl.col("ds") > days(30)[-1]).select(pl.col("fitted") / pl.col("demand"))
    assert (errors.to_series() - 1).abs().mean() < 0.03


def test_a_level_shift_is_not_foreseen_and_is_then_followed(fitted):
    dates = days(200)
    tripled = HISTORY.with_columns(pl.col("y") * (1 + 2 * (pl.col("ds") >= dates[150])))
    table = wide(ps.decompose(tripled, fitted, ids="s0")).join(HISTORY, on=KEYS).sort("ds")
    ratios = (table["fitted"] / table["demand"]).to_numpy()
    assert ratios[145:151] == pytest.approx(1, rel=0.1)
    assert ratios[155:160] == pytest.approx(3, rel=0.15)


def test_a_slow_movers_first_sale_does_not_leave_its_level_high():
    random = np.random.default_rng(0)
    rows = pl.DataFrame({"unique_id": range(300)}).join(
        pl.DataFrame({"ds": range(40)}), how="cross"
    )
    rows = rows.with_columns(y=random.poisson(0.15, rows.height) * 3)
    table = wide(ps.decompose(rows, ps.fit(rows, ps.AutoSetar(objective="mean"), h=3)))
    assert table.filter(pl.col("fitted") > 0)["fitted"].mean() == pytest.approx(0.45, rel=0.1)


def test_zeros_before_a_launch_do_not_lower_the_first_level(fitted):
    launched = HISTORY.with_columns(pl.col("y") * (pl.col("ds") >= days(101)[-1]))
    table = wide(ps.decompose(launched, fitted, ids="s0")).join(HISTORY, on=KEYS).sort("ds")
    assert (table["fitted"] / table["demand"])[101] == pytest.approx(1, rel=0.25)


def test_frames_lazy_frames_and_the_model_agree(fitted):
    own = fitted.explain(14, future=FUTURE)
    lazy = HISTORY.lazy().setar.explain(fitted, 14, future=FUTURE)
    assert lazy.collect_schema() == own.schema
    assert_frame_equal(lazy.collect(), own)
    past = HISTORY.lazy().setar.decompose(fitted)
    assert past.collect_schema() == own.schema
    assert_frame_equal(past.collect(), HISTORY.setar.decompose(fitted))


def test_ids_choose_series_and_need_only_their_future(fitted):
    is_chosen, ids = pl.col("unique_id").is_in(["s1", "s4"]), ["s4", "s1", "s4"]
    expected, plan = fitted.explain(14, future=FUTURE).filter(is_chosen), FUTURE.filter(is_chosen)
    assert_frame_equal(fitted.explain(14, future=plan, ids=ids), expected)
    assert_frame_equal(ps.explain(HISTORY, fitted, 14, future=FUTURE, ids=ids), expected)
    with_plan = pl.concat([HISTORY, plan], how="diagonal")
    assert_frame_equal(ps.explain(with_plan, fitted, 14, ids=ids), expected)
    whole = ps.decompose(HISTORY, fitted)
    assert_frame_equal(ps.decompose(HISTORY, fitted, ids=ids), whole.filter(is_chosen))


def test_ids_in_a_hierarchy_keep_the_reconciled_forecast():
    keyed = HISTORY.with_columns(shop=pl.col("unique_id").str.slice(1).cast(pl.Int8))
    fitted = ps.fit(keyed, h=3, id_col=["region", "shop"], hierarchy=[[]])
    parts = fitted.explain(3, ids=[("south", 1)]).filter(part="forecast")
    assert parts["value"].equals(fitted.forecast(3).filter(shop=1)["forecast"])


@pytest.mark.parametrize(
    ("ids", "cause"),
    [
        (["s9"], "'s9', which the frame does not have"),
        ([], "at least one series"),
        ([("s0", 1)], "each as one value"),
        ([None], "cannot be an id"),
    ],
)
def test_bad_ids_are_named(fitted, ids, cause):
    with pytest.raises(ps.InputError, match=cause):
        ps.decompose(HISTORY, fitted, ids=ids)


def test_models_without_a_level_say_why_they_cannot_decompose():
    for model in (ps.SetarTree(lags=2), ps.SeasonalNaive()):
        plain = ps.fit(HISTORY, model)
        assert ps.explain(HISTORY, plain, 1, ids="s2")["part"].to_list() == ["level", "forecast"]
        with pytest.raises(ps.InputError, match=f"needs AutoSetar: a {type(model).__name__}"):
            ps.decompose(HISTORY, plain)
    for name in ("v1_auto", "v2_auto"):
        with pytest.raises(ps.InputError, match="refit"):
            ps.decompose(HISTORY, ps.load(FILES / f"{name}.setar"))


def test_effects_are_those_of_the_total_and_of_each_group():
    """The south sells four times what the north does, and only its promotions work."""
    history = pl.concat(
        shops(200, lift=lift).filter(region=region) for region, lift in (("north", 0), ("south", 1))
    ).rename({"region": "^r.*$"})
    fitted = ps.fit(history, h=7, covariates="promo", static="^r.*$")
    is_lift = (pl.col("effect") == "promo") & (pl.col("value") == "true")
    assert fitted.effects().filter(is_lift)["factor"].item() == pytest.approx(1.8, abs=0.05)
    by_region = fitted.effects(by="^r.*$").filter(is_lift)
    assert by_region.columns == ["^r.*$", *fitted.effects().columns]
    assert by_region.to_series().to_list() == ["north", "south"]
    assert by_region["factor"].to_list() == pytest.approx([1, 2], abs=0.05)
    with pytest.raises(ps.InputError, match="one static column of the model, got 'promo'"):
        fitted.effects(by="promo")


def test_a_covariate_gives_way_to_a_part_and_stays_text_in_the_chart():
    markup = "</script><b>"
    history = HISTORY.rename({"promo": "fitted"}).with_columns(pl.col("unique_id") + markup)
    parts = ps.decompose(history, ps.fit(history, h=7, covariates="fitted"))
    chart, page = ps.plot_parts(parts.filter(pl.col("ds") < days(20)[-1])), io.StringIO()
    chart.save(page, format="html")
    assert markup not in page.getvalue()
    drawn = vl_convert.vegalite_to_svg(chart.to_json())
    for words in ("s0&lt;/script&gt;", "fitted (column) (factor)", "residual", "first 3 of 6"):
        assert words in drawn


def test_plot_parts_names_what_it_cannot_draw(fitted):
    parts = fitted.explain(3, future=FUTURE)
    for frame, cause in (
        (HISTORY, "what explain or decompose returned"),
        (parts.clear(), "no rows"),
        (parts.drop("unique_id"), "keep its ids"),
    ):
        with pytest.raises(ps.InputError, match=cause):
            ps.plot_parts(frame)


def test_the_chart_of_effects_joins_a_covariate_and_its_lags():
    effects = ["price", "price[-1]", "price[+1]", "price[-4..-2]", "own[-2]"]
    columns = {"value": "2", "factor": 1.5, "varies_by": None, "std_error": 0.01}
    panels = draw_effects(pl.DataFrame({"effect": effects, **columns}), 20, 2, 300, 100).concat
    assert [panel.title.subtitle for panel in panels] == [
        ["with its lags, if it stays at the value"],
        "",
    ]
    assert panels[0].layer[1].encoding.y["scale"]["domain"][1] == pytest.approx(1.5**4 * 1.04, 1e-3)


def test_effects_share_an_axis_and_the_largest_days_come_first():
    history = shops(800, n_shops=4)
    rush = pl.col("ds").dt.strftime("%m-%d").replace_strict({"07-04": 1.8, "12-25": 3}, default=1)
    history = history.with_columns(pl.col("y") * rush)
    chart = ps.plot_effects(ps.fit(history, h=7, holidays="US", covariates="promo"), max_days=1)
    panels = json.loads(chart.to_json())["concat"]
    channels = [each for panel in panels for each in panel["layer"][1]["encoding"].values()]
    assert len(panels) >= 3
    assert len({tuple(channel["scale"]["domain"]) for channel in channels}) == 1
    drawn = vl_convert.vegalite_to_svg(chart.to_json())
    assert "the 1 largest of" in drawn
    assert "Christmas Day" in drawn
    assert "Independence Day" not in drawn


def test_rules_are_in_the_users_units():
    infos = [ColumnInfo(name, "covariate") for name in ("Promo", "heat", "price")]
    scales = {
        0: ColumnScale(0, False, False, 0.0, 1.0, 0.0, 1.0, -1.0, 2.0),
        1: ColumnScale(1, False, False, 15.0, 10.0, -2.0, 2.0, -3.0, 3.0),
        2: ColumnScale(2, True, True, 0.0, 1.0, -0.5, 0.5, -1.0, 1.0),
    }
    promo, heat, price = (DirectFeature("numeric", column=at) for at in range(3))
    change = DirectFeature("numeric", Anchor("recent", 7), column=2)
    wording = Wording.of([promo, heat, price, change], infos, scales)
    assert wording.condition(promo, (0.5, np.inf)) == "Promo is 1"
    assert wording.condition(promo, (-np.inf, 0.5)) == "Promo is 0"
    assert wording.condition(heat, (-0.5, 1.0)) == "10 <= heat < 25"
    assert wording.condition(price, (-np.inf, np.log(0.8))) == "price < 0.8 x usual"
    assert wording.condition(change, (np.log(1.1), np.inf)) == "price - last_7 >= +10%"
