"""The structural model's kernels, beside the time that their arithmetic alone would take."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

import polars_setar as ps
from benches.tables import print_table
from benches.timing import seconds
from polars_setar import _kernels
from polars_setar._data.panel import Panel
from polars_setar._models.decomposition.model import Decomposition
from polars_setar._native.decomposition import FilterSettings, Prior, Regressors, Round, Work
from polars_setar._native.runtime import Runtime

N_SERIES, LENGTH, N_TERMS, TERM_WIDTH = 200, 1000, 18, 4
N_ROWS, WIDTH = N_SERIES * LENGTH, N_TERMS * TERM_WIDTH
N_ROUNDS = 4

# Additions, multiplications and divisions for a row, counted in `src/decomposition`.
COVARIANCE, STATE, SMOOTHER, SCORES_ALONE, LINK = 36, 10, 54, 11, 75
TRIANGLE = (WIDTH + 1) * (WIDTH + 2)


def _daily_settings() -> FilterSettings:
    days = pl.date_range(date(2024, 1, 1), date(2024, 3, 1), eager=True)
    frame = pl.DataFrame({"unique_id": 0, "ds": days, "y": np.sqrt(np.arange(len(days)) + 9)})
    effects = ps.fit(frame, h=1)._trained.forecaster.effects
    assert isinstance(effects, Decomposition)
    return replace(effects.settings, likelihood_span=LENGTH)


def _noise(settings: FilterSettings) -> Work:
    random = np.random.default_rng(0)
    panel = Panel.of_rows(random.uniform(0.7, 1.3, (N_SERIES, LENGTH)), (), ())
    times = np.tile(np.arange(LENGTH, dtype=np.int32), N_SERIES)
    design = Regressors(random.normal(size=(LENGTH, WIDTH)), WIDTH, times, ())
    return Work(panel, design, np.zeros(N_ROWS), None, settings)


def _nanoseconds(work: Callable[[], object]) -> float:
    """For a row, in the fastest run."""
    return 1e9 * seconds(work)[0] / N_ROWS


def report(multiply_add: float) -> None:
    """On one thread. `multiply_add` is this machine's nanoseconds for one, which is two operations.

    The time of a step of a series' fit is what it adds to a round without it.
    """
    runner, work = Runtime(1, False).runner, _noise(_daily_settings())
    terms = [(start, start + TERM_WIDTH) for start in range(0, WIDTH, TERM_WIDTH)]

    def fit(rounds: tuple[Round, ...], variance: float = 0.0) -> dict[str, object]:
        """No term passes the screen if its prior variance is zero, and all do if it is one."""
        prior = Prior(np.array([variance]), terms, np.zeros((N_TERMS, 1)), 15, 0.02)
        return _kernels.fit_series(runner, work, prior, [0] * N_TERMS, rounds, (True, True))

    def of_round(kind: Round, variance: float = 0.0) -> float:
        return (_nanoseconds(lambda: fit((kind,) * N_ROUNDS, variance)) - no_round) / N_ROUNDS

    no_round = _nanoseconds(lambda: fit(()))
    plain = of_round(Round(own_effects=False, dynamics=False, disturbances=False))
    dynamics = of_round(Round(own_effects=False, dynamics=True, disturbances=False))
    disturbances = of_round(Round(own_effects=False, dynamics=False, disturbances=True))
    with_own = Round(own_effects=True, dynamics=False, disturbances=False)
    screen, regression = of_round(with_own), of_round(with_own, 1.0)

    known, everyone = work._replace(estimates=fit(())["estimates"]), [list(range(N_SERIES))]
    sums = _nanoseconds(lambda: _kernels.time_sums(runner, known, everyone, 0.0))
    rows, ones = work.design.times.astype(np.int64), np.ones(N_ROWS)
    table = np.column_stack([work.design.calendar, np.ones(LENGTH)])
    shared = _nanoseconds(lambda: _kernels.whitened_gram(runner, table, rows, ones, ones, ones))

    n_candidates, one_filter = len(work.settings.candidates), COVARIANCE + STATE
    kernels = {
        "filter and link": (plain, one_filter + SCORES_ALONE + LINK),
        f"{n_candidates} candidate dynamics": (dynamics - plain, n_candidates * (one_filter + 5)),
        "filter, link and one search": (disturbances, one_filter + SMOOTHER + SCORES_ALONE + LINK),
        "screen of own effects": (screen - 2 * plain, WIDTH * (STATE + 5)),
        "regression of own effects": (regression - 2 * plain, WIDTH * (STATE + 3) + TRIANGLE),
        "sums for each time": (sums, one_filter + WIDTH * (STATE + 2)),
        "Gram matrix of shared effects": (shared, 3 * WIDTH + TRIANGLE),
    }
    floors = {name: count * multiply_add / 2 for name, (_, count) in kernels.items()}
    print_table(
        [
            {"kernel": name, "ns a row": took, "floor": floors[name], "ratio": took / floors[name]}
            for name, (took, _) in kernels.items()
        ]
    )
