"""What a nightly job asks of a sample: updates, new series, totals, and the parts of a history."""

import polars as pl

import polars_setar as ps
from tests.samples import panels
from tests.samples.panels import N_AHEAD

SPREAD = {"level": [80], "quantiles": [0.99]}
N_NIGHTS = 3
# The model is asked for fewer steps after an update, since the plan ends where it did.
N_LEFT = N_AHEAD - N_NIGHTS
PERIODS = {"1h": "4h", "1d": "1w", "1w": "1mo", "1mo": "1q"}


def with_weights(history, has_stock_outs):
    """Uneven, and zero through an old stock-out of one shop and a running one of another."""
    age = pl.int_range(pl.len()).reverse().over("unique_id")
    is_old = (pl.col("unique_id") == "shop 0") & age.is_between(30, 45)
    is_running = (pl.col("unique_id") == "shop 1") & (age < 2)
    uneven = pl.when(age % 5 == 0).then(0.5).when(age % 7 == 0).then(2.0).otherwise(1.0)
    is_out = (is_old | is_running) & has_stock_outs
    return history.with_columns(weight=pl.when(is_out).then(0.0).otherwise(uneven))


def local_fairs(market):
    """One for each town, with windows, and one for all whose reach is left to the model."""
    dates = market.fairs()
    north = dates.with_columns(town=pl.lit("north"), lower_window=-2, upper_window=1)
    south = dates.with_columns(
        pl.col("ds").dt.offset_by("-9d"), holiday=pl.lit("Regatta"), town=pl.lit("south")
    )
    everywhere = dates.with_columns(pl.col("ds").dt.offset_by("-20d"), holiday=pl.lit("Parade"))
    return pl.concat([north, south, everywhere], how="diagonal")


def with_every_kind_of_day(history):
    """The days around the parades and fairs stand out, and promotions do best at the weekend."""
    days_since_fair = (pl.col("ds").max() + pl.duration(days=4) - pl.col("ds")).dt.total_days()
    is_near = (-days_since_fair % 45).is_in([44, 0, 1, 24, 25, 26, 35, 36, 37])
    is_weekend_promo = pl.col("promo") & (pl.col("ds").dt.weekday() > 5)
    return history.with_columns(y=(pl.col("y") * (1 + is_near) * (1 + is_weekend_promo)).round(2))


def with_busy_days_off(history):
    """China's holidays, the days beside them and its worked weekends each have their own level."""
    days = pl.col("ds").dt.to_string("%m-%d")
    is_holiday = days.is_in(["01-01", "04-05", "05-01", "06-22", "09-29", "10-01", "10-02"])
    is_before = days.is_in(["12-31", "04-04", "04-30", "06-21", "09-28", "02-09"])
    is_after = days.is_in(["01-02", "04-06", "05-04", "06-24", "10-07", "02-17"])
    is_worked = days.is_in(["04-23", "05-06", "06-25", "10-08", "02-04", "02-18"])
    factor = 1 + 2 * is_holiday + is_before - 0.5 * is_after + 1.5 * is_worked
    return history.with_columns(y=(pl.col("y") * factor).round(2))


def with_ragged_ends(history):
    """One shop has a hole far longer than any lag, one has ended, and one has a planned day."""
    age = pl.int_range(pl.len()).reverse().over("unique_id")
    shop = pl.col("unique_id")
    is_absent = ((shop == "shop 0") & age.is_between(20, 90)) | ((shop == "shop 1") & (age < 3))
    is_planned = (shop == "shop 2") & (age < 1)
    return history.with_columns(y=pl.when(~is_planned).then("y")).filter(~is_absent)


def results(fitted, case):
    history, future = case.training()
    if case.reshaping is with_ragged_ends:
        return _ragged(fitted, case)
    frames = {"future_frame": fitted.future_frame(2), "report": fitted.report().drop("note")}
    if case.arguments.get("holidays") is not None:
        name = fitted.effects().filter(effect="holiday")["value"].to_list()[-1:] or ["Fair"]
        more = future.select("ds").slice(2, 1).with_columns(holiday=pl.lit(name[0]))
        frames["more_holidays"] = fitted.forecast(
            N_AHEAD, future=case.needed(future), holidays=more
        )
    if case.adds_up:
        period = PERIODS[case.market.freq]
        plan = case.needed(future)
        frames["totals"] = fitted.forecast(N_AHEAD, future=plan, sum_by=period, **SPREAD)
    if case.model == "AutoSetar":
        frames |= _new_series(fitted, case, future) | _parts(fitted, case)
    return frames | _updates(fitted, case, history, future)


def _ragged(fitted, case):
    whole, _ = case.market.training()
    plan = case.plan()
    last_night = whole.filter(pl.col("ds") == pl.col("ds").max(), unique_id="shop 3")
    updated = fitted.update(last_night.with_columns(y=pl.col("y") + 5))
    frames = {"updated": updated.forecast(N_LEFT, future=plan, **SPREAD)}
    if case.model == "AutoSetar":
        twin = pl.DataFrame({"unique_id": ["twin"], "like": "shop 1"})
        of_twin = plan.filter(unique_id="shop 1").with_columns(unique_id=pl.lit("twin"))
        plan = pl.concat([plan, of_twin])
        frames["new_series"] = fitted.forecast(N_LEFT, future=plan, new_series=twin, **SPREAD)
    return frames


def _new_series(fitted, case, future):
    new = pl.DataFrame(
        {
            "unique_id": ["new north", "new east", "new twin"],
            "town": ["north", "east", None],
            "like": [None, None, "shop 1"],
        }
    )
    of_one = future.filter(unique_id="shop 0").drop("unique_id")
    plan = pl.concat([future, new.select("unique_id").join(of_one, how="cross")])
    options = {"future": case.needed(plan), "new_series": new}
    frames = {
        "new_series": fitted.forecast(N_AHEAD, **options, **SPREAD),
        "new_paths": fitted.sample_paths(N_AHEAD, 2, **options),
    }
    if case.adds_up:
        period = PERIODS[case.market.freq]
        frames["new_totals"] = fitted.forecast(N_AHEAD, sum_by=period, **options, **SPREAD)
    return frames


def _parts(fitted, case):
    kinds = [panels.spike, panels.shift, panels.launch, panels.slow, panels.line, panels.stop]
    disturbances = {each.__name__: each for each in [*kinds, panels.around_zero, panels.hole]}
    history, future = case.market.frames({"shop 0": panels.unchanged} | disturbances)
    if "weight_col" in case.arguments:
        history = with_weights(history, case.has_stock_outs)
    parts = ps.decompose(history, fitted)
    sums = parts.group_by("unique_id", "part", maintain_order=True).agg(
        pl.col("value").abs().sum(), pl.col("kind").last(), last=pl.col("value").last()
    )
    frames = {
        "decompose": sums,
        "explain": ps.explain(history, fitted, 2, future=case.needed(future)),
    }
    if "static" in case.arguments:
        frames["effects_by_town"] = fitted.effects(by="town")
    return frames


def _updates(fitted, case, history, future):
    """A plain night; then two more at once, with a correction, a jump, a gap and a new id."""
    last_rows = history.group_by("unique_id", maintain_order=True).last()
    nights = future.join(last_rows.drop(future.columns[1:]), "unique_id", maintain_order="left")
    nights = nights.with_columns(night=pl.int_range(pl.len()).over("unique_id"))
    nights = nights.with_columns(y=(pl.col("y") + pl.col("night")).round(2))
    columns = [name for name in history.columns if name != "weight"]
    plain = fitted.update(nights.filter(night=0).select(columns))

    later = nights.filter(pl.col("night").is_between(1, N_NIGHTS - 1))
    later = later.filter((pl.col("unique_id") != "shop 0") | (pl.col("night") != 1))
    later = later.with_columns(y=pl.col("y") * pl.when(unique_id="shop 1").then(3).otherwise(1))
    corrected = last_rows.head(1).with_columns(y=pl.col("y") + 5)
    joined = nights.filter(pl.col("night") < N_NIGHTS, unique_id="shop 1")
    joined = joined.with_columns(unique_id=pl.lit("joined"))
    rows = pl.concat([each.select(columns) for each in (later, corrected, joined)])
    untidy = plain.update(rows)

    of_joined = future.filter(unique_id="shop 1").with_columns(unique_id=pl.lit("joined"))
    plan = case.needed(pl.concat([future, of_joined]))
    return {
        "one_night": plain.forecast(N_LEFT, future=plan, **SPREAD),
        "updated": untidy.forecast(N_LEFT, future=plan, **SPREAD),
        "updated_paths": untidy.sample_paths(N_LEFT, 1, future=plan),
        "updated_anomalies": untidy.anomalies(),
        "updated_report": untidy.report().drop("note"),
    }
