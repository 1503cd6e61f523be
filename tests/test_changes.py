"""Effects that follow a change, and what the user can say of a covariate."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from polars_setar._models.decomposition import changes

pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")
MEAN = ps.AutoSetar(objective="mean")
N_DAYS, H = 364, 14
DAYS = pl.Series([date(2023, 1, 2) + timedelta(day) for day in range(N_DAYS + H)])
STEPS = np.arange(N_DAYS + H)
IS_SUNDAY = STEPS % 7 == 6


def long(means, seed, noise=0.08, **columns):
    values = means * np.random.default_rng(seed).gamma(noise**-2, noise**2, means.shape)
    more = {name: np.broadcast_to(each, means.shape).ravel() for name, each in columns.items()}
    ids = np.repeat(np.arange(len(means)), len(DAYS))
    return pl.DataFrame(
        {"unique_id": ids, "ds": pl.concat([DAYS] * len(means)), "y": values.ravel(), **more}
    )


def past(rows, n_days=N_DAYS):
    return rows.filter(pl.col("ds") < DAYS[n_days])


def table(forecast):
    return forecast["forecast"].to_numpy().reshape(-1, H)


def priced(seed, elasticity):
    random = np.random.default_rng(seed)
    cuts = np.repeat(random.choice([1, 1, 1, 0.8], (12, len(DAYS) // 7)), 7, axis=1)
    sizes = random.uniform(2, 9, (12, 1))
    return long(50 * cuts**elasticity, seed, price=cuts * sizes, flat=sizes)


def totals_at(fitted, rows, column, factors):
    plans = (rows.drop("y").with_columns(pl.col(column) * factor) for factor in factors)
    return np.array([table(fitted.forecast(H, future=plan)).sum(axis=1) for plan in plans])


@pytest.mark.parametrize("seed", range(3))
def test_an_update_follows_and_lists_new_opening_days(seed):
    means = np.tile(100.0 * ~IS_SUNDAY, (6, 1))
    means[0, -H - 42 :] = 100
    rows = long(means, seed)
    fitted = past(rows, N_DAYS - 49).setar.fit(MEAN, h=H)
    fitted = fitted.update(past(rows).filter(pl.col("ds") >= DAYS[N_DAYS - 49]))
    assert table(fitted.forecast(H)) == pytest.approx(means[:, -H:], rel=0.2, abs=1e-9)
    listed = fitted.anomalies().filter(kind="new pattern")
    assert listed.select("unique_id", "ds").rows() == [(0, DAYS[N_DAYS - 36])]
    parts = fitted.explain(H).filter(pl.col("part") != "forecast")
    product = parts.group_by("unique_id", "ds", maintain_order=True).agg(pl.col("value").product())
    assert product["value"].to_numpy() == pytest.approx(table(fitted.forecast(H)).ravel())


@pytest.mark.parametrize("seed", range(3))
def test_a_promotion_that_now_works_differently_is_followed(seed):
    promo = STEPS % 5 == 0
    means = np.tile(100.0 * (1 + promo), (6, 1))
    means[0, promo & (STEPS > N_DAYS - 112)] = 120
    rows = long(means, seed, promo=promo)
    found = table(past(rows).setar.fit_forecast(H, MEAN, covariates="promo", future=rows))
    assert found == pytest.approx(means[:, -H:], rel=0.2)


def test_the_sums_either_side_of_a_change_are_plain_sums():
    values, ages = np.random.default_rng(0).normal(size=(9, 4, 3)), np.array([2, 3, 7])
    since, before = changes._split_sums(values, ages)
    assert since == pytest.approx(np.array([values[:age].sum(axis=0) for age in ages]))
    assert before == pytest.approx(np.array([values[age:].sum(axis=0) for age in ages]))


@pytest.mark.parametrize("seed", range(3))
def test_a_week_of_zeros_in_a_noisy_series_is_an_outage(seed):
    means = np.full((5, len(DAYS)), 100.0)
    means[0, N_DAYS - 14 : N_DAYS - 7] = 0
    fitted = past(long(means, seed, noise=0.3)).setar.fit(MEAN, h=H)
    assert table(fitted.forecast(H))[0].mean() == pytest.approx(100, rel=0.12)
    assert (
        fitted.anomalies()
        .filter(kind="outage")["ds"]
        .equals(DAYS[N_DAYS - 14 : N_DAYS - 7], check_names=False)
    )


def test_a_plan_that_says_open_outranks_a_closed_time():
    is_open = ~IS_SUNDAY | (STEPS >= N_DAYS)
    rows = long(np.tile(100.0 * is_open, (4, 1)), 0, open=is_open)
    found = table(past(rows).setar.fit_forecast(H, MEAN, covariates="open", future=rows))
    assert found.min() > 50


@pytest.mark.parametrize("seed", range(3))
def test_a_price_has_one_elasticity(seed):
    rows = priced(seed, -1.5)
    totals = totals_at(
        past(rows).setar.fit(MEAN, h=H, covariates="price"), rows, "price", [0.9, 1.1]
    )
    assert np.log(totals[1] / totals[0]) / np.log(1.1 / 0.9) == pytest.approx(-1.5, abs=0.1)


def test_monotone_holds_against_the_data_and_after_loading(tmp_path):
    rows = priced(0, 1.0)
    model = ps.AutoSetar(objective="mean", monotone={"price": -1})
    past(rows).setar.fit(model, h=H, covariates="price").save(tmp_path / "model")
    totals = totals_at(ps.load(tmp_path / "model"), rows, "price", [0.5, 0.9, 1, 1.1, 2])
    assert (np.diff(totals, axis=0) <= 1e-9).all()


@pytest.mark.parametrize("column", ["price", "flat"])
def test_a_given_elasticity_is_the_effect_even_if_the_price_never_moved(column):
    rows = priced(0, -2.0)
    fitted = past(rows).setar.fit(ps.AutoSetar(elasticities={column: -1.2}), h=H, covariates=column)
    totals = totals_at(fitted, rows, column, [1, 1.1])
    assert totals[1] / totals[0] == pytest.approx(1.1**-1.2)
    assert fitted.effects().filter(effect=column)["std_error"].is_null().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"monotone": {"cost": -1}}, "'cost', which is not in covariates"),
        ({"monotone": {"price": 2}}, "must be -1"),
        ({"monotone": "price"}, "must be a dict"),
        ({"elasticities": {"price": float("nan")}}, "finite"),
        ({"elasticities": {"below": -1}}, "'below' to be above zero"),
        ({"elasticities": {"price": -1}, "monotone": {"price": 1}}, "opposite signs"),
    ],
)
def test_impossible_knowledge_is_refused(options, message):
    rows = past(priced(0, -1.0)).with_columns(below=-pl.col("price"))
    with pytest.raises(ps.InputError, match=message):
        rows.setar.fit(ps.AutoSetar(**options), h=H, covariates=["price", "below"])


def test_the_standard_error_of_a_promotion_covers_its_effect():
    hits = []
    for seed in range(40):
        random = np.random.default_rng(seed)
        promo = random.random((random.choice([1, 8]), len(DAYS))) < 0.1
        rows = long(100 * 1.4**promo, seed, noise=0.2, promo=promo)
        effects = past(rows).setar.fit(MEAN, h=H, covariates="promo").effects()
        row = effects.filter(effect="promo").row(-1, named=True)
        hits.append(abs(np.log(row["factor"] / 1.4)) < 1.96 * row["std_error"])
    assert np.mean(hits) >= 0.85


def test_the_chart_shows_a_covariate_and_its_lags_as_one_effect_with_errors():
    promo = np.random.default_rng(0).random((6, len(DAYS))) < 0.1
    rows = long(100 * 2.0**promo * 0.75 ** np.roll(promo, 1, axis=1), 0, promo=promo)
    fitted = past(rows).setar.fit(h=H, covariates="promo")
    assert "promo[-1]" in fitted.effects()["effect"]
    panels = ps.plot_effects(fitted).to_dict()["concat"]
    (panel,) = [each for each in panels if "promo" in str(each["title"]["text"])]
    assert len(panel["layer"]) == 3


@pytest.mark.parametrize("seed", range(3))
def test_spells_off_the_shelf_are_no_season(seed):
    days = pl.date_range(date(2020, 1, 1), date(2023, 3, 31), eager=True)
    random = np.random.default_rng(seed)
    sales = random.poisson(40, (12, len(days))).astype(float)
    for row in sales:
        for start in random.choice(np.arange(30, len(days) - 90, 40), 6, replace=False):
            row[start : start + 28] = 0
    rows = pl.DataFrame({"unique_id": np.arange(12).repeat(len(days)), "y": sales.ravel()})
    fitted = rows.with_columns(ds=pl.concat([days] * 12)).setar.fit(MEAN, h=H)
    assert fitted.forecast(H)["forecast"].to_numpy() == pytest.approx(40, rel=0.15)
    # A few fall at the same time of every year by chance.
    assert fitted.anomalies().filter(kind="outage").height > 0.8 * (sales == 0).sum()
