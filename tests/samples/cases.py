"""Which models are kept as samples, and all that each is asked for."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from unittest import mock

import numpy as np
import polars as pl

import polars_setar as ps
from tests.samples import nightly, panels
from tests.samples.panels import COVARIATES, N_AHEAD, Market

# "shop 0" was seen in training, and the other ids were not.
PLAIN = {"shop 0": panels.unchanged}
ORDINARY = PLAIN | {
    disturb.__name__: disturb
    for disturb in [
        *(panels.spike, panels.dip, panels.outage, panels.shift, panels.unsettled, panels.launch),
        *(panels.stop, panels.recurring_spikes, panels.slow, panels.hole, panels.short),
    ]
}
ODD = {
    disturb.__name__: disturb
    for disturb in [
        *(panels.late_launch, panels.closed, panels.brand_new, panels.unsold, panels.line),
        *(panels.negative, panels.around_zero),
    ]
}


@dataclass(frozen=True)
class Case:
    market: Market
    model: str = "AutoSetar"
    options: dict = field(default_factory=dict)
    arguments: dict = field(default_factory=dict)
    disturbances: dict = field(default_factory=lambda: ORDINARY | ODD)
    n_assorted: int = 0
    """The series with a random episode each, of which only sums are recorded."""
    has_long_history: bool = False
    """Whether it is also shown 3,500 steps, with and without a hole of 2,800."""
    n_tangled: int = 0
    """The series with several episodes each, of which only the sums over all are recorded."""
    other_histories: dict = field(default_factory=dict)
    """The disturbances of each, for series that would drown out others in a hierarchy."""
    other_markets: dict = field(default_factory=dict)
    """Whose series behave unlike those of training. Each is shown with `disturbances`."""
    calibrated_steps: int = 6
    """Mostly fewer than are forecast, so that the growth of errors past them is recorded too."""
    is_nightly: bool = False
    """Whether it is also asked for all that `nightly.py` lists."""
    reshaping: Callable | None = None
    """What is done to the training rows."""
    has_stock_outs: bool = True
    """Whether some weights are zero, if it has weights."""
    is_taken_for_large: bool = False
    """Whether it keeps only its latest rows, as a model of millions of rows does."""

    @property
    def adds_up(self):
        return self.model != "AutoSetar" or self.options.get("objective") == "mean"

    def training(self):
        history, future = self.market.training()
        if "weight_col" in self.arguments:
            history = nightly.with_weights(history, self.has_stock_outs)
        return self.reshaping(history) if self.reshaping else history, future

    def plan(self):
        """The covariates of every time, since a series that ends early is forecast from there."""
        history, future = self.market.training()
        return pl.concat([history.select(future.columns), future])

    def needed(self, future):
        return future if "covariates" in self.arguments else None

    def fit(self):
        model = getattr(ps, self.model)(**self.options)
        # The one private name here. No small panel reaches that limit.
        as_large = mock.patch("polars_setar._fit.keeping._MOST_WHOLE_ROWS", 0)
        with warnings.catch_warnings(), as_large if self.is_taken_for_large else nullcontext():
            warnings.simplefilter("ignore", ps.SetarWarning)
            return ps.fit(self.training()[0], model, h=self.calibrated_steps, **self.arguments)

    def new_histories(self):
        """The history and the future of each."""
        market = self.market
        found = {"new": market.frames(self.disturbances)}
        if self.has_long_history:
            found["long"] = market.frames({"whole": panels.shift, "hole": panels.hole}, 3500)
        if self.n_assorted:
            episodes = {f"episode {at}": panels.at_random(at) for at in range(self.n_assorted)}
            found["assorted"] = market.frames(episodes, min(market.length, 200))
        if self.n_tangled:
            tangles = {f"tangle {at}": panels.tangled(at) for at in range(self.n_tangled)}
            found["tangled"] = market.frames(tangles)
        for name, other in self.other_markets.items():
            found[name] = other.frames(self.disturbances)
        return found | {name: market.frames(each) for name, each in self.other_histories.items()}


# The horizon holds Holy Week and the start of a month.
DAYS = Market("1d", date(2024, 3, 26), 200)
SHOPS = replace(DAYS, length=800, n_series=8, has_calendar=True, has_covariates=True)
COUNTS = replace(DAYS, n_series=10, noise=0.15, growth=0.003, has_counts=True)
HOURS = Market("1h", datetime(2024, 3, 26, 23), 400, n_series=5, is_signed=True)
WEEKS = Market("1w", date(2024, 3, 4), 170, has_calendar=True)
MONTHS = Market("1mo", date(2024, 3, 1), 60, growth=0.01)
CHAOS = replace(DAYS, n_series=2, noise=0.0, is_chaotic=True)
DRIVEN = replace(DAYS, has_covariates=True)

MEAN = {"objective": "mean"}
KNOWN = {"covariates": COVARIATES, "static": "town"}
TOWNS = {"static": "town", "hierarchy": [[], ["town"]]}
SMALL_FOREST = {"lags": 7, "n_trees": 2, "max_depth": 2, "scaling": "mean"}
SMALL_TREE = {"max_depth": 2, "scaling": "window_mean", "difference": 1}

FORMAT_1_CASES = {
    "days": Case(DRIVEN, arguments=KNOWN, has_long_history=True),
    "months": Case(MONTHS),
    "hours": Case(HOURS, has_long_history=True),
    "forest": Case(DRIVEN, "SetarForest", SMALL_FOREST, KNOWN),
    "tree": Case(MONTHS, "SetarTree", SMALL_TREE),
}
CASES = {
    "shops": Case(
        SHOPS,
        arguments=KNOWN | {"past_covariates": "visits", "holidays": SHOPS.fairs()},
        n_assorted=150,
        has_long_history=True,
    ),
    "counts": Case(COUNTS, options=MEAN, n_assorted=150),
    "hours": Case(HOURS, options=MEAN, n_assorted=60, has_long_history=True),
    "weeks": Case(WEEKS, arguments={"holidays": WEEKS.fairs()}),
    "months": Case(MONTHS, n_assorted=150),
    "two_years": Case(replace(MONTHS, length=30), options=MEAN | {"robust": False}),
    "one_year": Case(replace(MONTHS, length=14, n_series=2, growth=0.0)),
    "five_weeks": Case(replace(DAYS, length=38, n_series=2)),
    "drifting_season": Case(
        replace(DAYS, n_series=1, length=100, season_drift=0.015), arguments={"season_length": 14}
    ),
    "chaos": Case(CHAOS, options={"lags": 2}),
    "hierarchy": Case(
        replace(COUNTS, has_covariates=True),
        arguments=TOWNS | KNOWN,
        disturbances=ORDINARY | {"around_zero": panels.around_zero},
        n_assorted=60,
    ),
    "forest_hierarchy": Case(
        DAYS, "SetarForest", SMALL_FOREST, TOWNS, ORDINARY | {"late_launch": panels.late_launch}
    ),
    "tree": Case(DRIVEN, "SetarTree", SMALL_TREE, KNOWN),
    # The rest are for numbers that matter only in rare conditions.
    "feasts": Case(
        replace(DAYS, length=1100, noise=0.02, has_calendar=True, has_every_feast=True),
        options={"lags": 1},
        disturbances=PLAIN,
        has_long_history=True,
        calibrated_steps=60,
    ),
    "long_season": Case(
        replace(HOURS, n_series=1),
        arguments={"season_length": 84},
        disturbances=PLAIN,
        has_long_history=True,
    ),
    "tangled_days": Case(
        replace(DAYS, length=120, n_series=2),
        options=MEAN,
        disturbances={
            "once": panels.sold_at(100),
            "twice": panels.sold_at(0, 1),
            "spiky_launch": panels.spiky_launch,
            "long ago": panels.sold_at(119),
            "lately": panels.sold_at(0),
        },
        n_tangled=1000,
    ),
    "tangled_months": Case(
        replace(MONTHS, n_series=2), disturbances={"slump": panels.long_slump}, n_tangled=1000
    ),
    "closures": Case(
        replace(DRIVEN, n_series=2, promo_factor=0.0, closes_on_sundays=True),
        options={"robust": False, "lags": 1},
        arguments={"covariates": ["promo"]},
        disturbances=PLAIN | {"sundays": panels.alternate_sundays, "hole": panels.hole},
        other_markets={"open": DRIVEN, "nearly closed": replace(DRIVEN, promo_factor=0.001)},
    ),
    "promotions": Case(
        replace(DRIVEN, n_series=8, noise=0.3),
        options={"lags": 1},
        arguments={"covariates": COVARIATES},
        disturbances=PLAIN | {"short": panels.short, "hole": panels.hole},
        other_markets={f"times {n}": replace(DRIVEN, promo_factor=n) for n in (0.01, 10_000)},
    ),
    "launches": Case(
        replace(DAYS, length=80, n_series=2),
        options={"robust": False},
        arguments={"hierarchy": [[]]},
        disturbances={f"returns {share}": panels.with_returns(share) for share in (0.095, 0.105)},
        other_histories={
            "waits": PLAIN | {f"wait {n}": panels.launched_after(n) for n in (12, 13, 57, 58)},
            "giant": PLAIN | {"giant": panels.launched_after(40, factor=10**11)},
        },
    ),
}

WEIGHTED = {"weight_col": "weight"}


def nightly_case(market, model="AutoSetar", options=MEAN, arguments=None, **others):
    return Case(market, model, options, arguments or {}, PLAIN, is_nightly=True, **others)


# Format 3 brought the calls that these are asked for.
NIGHTLY_CASES = {
    "nightly_shops": nightly_case(
        replace(SHOPS, length=420, n_series=6),
        arguments=KNOWN | WEIGHTED | {"holidays": "DE-BY", "past_covariates": "visits"},
    ),
    # China works some weekends, and has days in lieu.
    "nightly_hours": nightly_case(
        replace(HOURS, end=datetime(2024, 2, 17, 20), length=1300, n_series=2),
        arguments={"holidays": "CN"},
    ),
    "nightly_counts": nightly_case(
        replace(COUNTS, length=120), options={}, arguments={"static": "town", "missing": "zero"}
    ),
    "nightly_months": nightly_case(
        MONTHS, arguments=WEIGHTED | {"holidays": "US", "missing": "interpolate"}
    ),
    "nightly_weeks": nightly_case(
        replace(WEEKS, n_series=4), options={}, arguments={"holidays": "GB-ENG"}
    ),
    "nightly_hierarchy": nightly_case(replace(DRIVEN, length=120), arguments=TOWNS | KNOWN),
    "nightly_large": nightly_case(
        replace(DAYS, length=700, n_series=6), arguments=TOWNS, is_taken_for_large=True
    ),
    "nightly_tree": nightly_case(
        replace(DRIVEN, length=300),
        "SetarTree",
        {"lags": 7, "max_depth": 2},
        KNOWN | WEIGHTED | {"holidays": "US", "missing": "forward"},
    ),
    "nightly_scaled_tree": nightly_case(
        replace(DAYS, length=300, n_series=2),
        "SetarTree",
        SMALL_TREE | {"transform": "log"},
        WEIGHTED,
        has_stock_outs=False,
    ),
    "nightly_forest": nightly_case(replace(DAYS, length=300), "SetarForest", SMALL_FOREST, TOWNS),
    "nightly_fairs": nightly_case(
        replace(DRIVEN, length=400),
        arguments=KNOWN | {"holidays": nightly.local_fairs(replace(DRIVEN, length=400))},
        reshaping=nightly.with_every_kind_of_day,
    ),
    "nightly_days_off": nightly_case(
        replace(DAYS, length=400, n_series=2, noise=0.01),
        arguments={"holidays": "CN"},
        reshaping=nightly.with_busy_days_off,
    ),
    "nightly_ragged": nightly_case(DRIVEN, arguments=KNOWN, reshaping=nightly.with_ragged_ends),
    "nightly_ragged_tree": nightly_case(
        DRIVEN, "SetarTree", SMALL_TREE, KNOWN, reshaping=nightly.with_ragged_ends
    ),
    "nightly_naive": nightly_case(DAYS, "SeasonalNaive", {}, WEIGHTED),
}


def cases_of(version):
    return {1: FORMAT_1_CASES, 2: CASES}.get(version, CASES | NIGHTLY_CASES)


def given_by(fitted, case, version):
    """Each column of each result. Format 1 came with forecasts and intervals only."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.SetarWarning)
        frames = _own_results(fitted, case, version)
        for name, (history, future) in case.new_histories().items():
            results = _new_results(fitted, history, case.needed(future), version)
            if name == "assorted":
                results = {kind: _summed(frame) for kind, frame in results.items()}
            if name == "tangled":
                results = {
                    kind: _summed(frame.drop("unique_id")) for kind, frame in results.items()
                }
            frames |= {f"{name}/{kind}": frame for kind, frame in results.items()}
        if case.is_nightly:
            frames |= {f"nightly/{k}": frame for k, frame in nightly.results(fitted, case).items()}
    return {
        f"{name}/{column.name}": _plain(column)
        for name, frame in frames.items()
        for column in frame
    }


def _own_results(fitted, case, version):
    future, spread = case.needed(case.plan()), _spread(version)
    frames = {"forecast": fitted.forecast(N_AHEAD, future=future, **spread)}
    if version > 1:
        frames["paths"] = fitted.sample_paths(N_AHEAD, 1, future=future)
        frames["explain"] = fitted.explain(N_AHEAD, future=future)
        frames["effects"] = fitted.effects()
        frames["anomalies"] = fitted.anomalies()
    return {f"own/{kind}": frame for kind, frame in frames.items()}


def _new_results(fitted, history, future, version):
    frames = {"forecast": ps.forecast(history, fitted, N_AHEAD, future=future, **_spread(version))}
    if version > 1:
        frames["paths"] = ps.sample_paths(history, fitted, N_AHEAD, 1, future=future)
        frames["anomalies"] = ps.anomalies(history, fitted)
    return frames


def _spread(version):
    return {"level": [80]} if version == 1 else {"level": [80], "quantiles": [0.99]}


def _summed(frame):
    """A row for each series or group, with the sum of all its numbers."""
    keys = [name for name in ("unique_id", "town", "kind") if name in frame.columns]
    total = pl.sum_horizontal(pl.col(pl.Float64).abs()).sum()
    if not keys:
        return frame.select(n_rows=pl.len(), total=total)
    return frame.group_by(keys, maintain_order=True).agg(n_rows=pl.len(), total=total)


def _plain(column):
    if column.dtype.is_temporal():
        return column.to_physical().to_list()
    return [None if isinstance(v, float) and np.isnan(v) else v for v in column.to_list()]
