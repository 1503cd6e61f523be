"""What the kernels of the structural model take and return."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polars_setar._data.panel import Floats, Panel

LAST_OF_RUN = -1


@dataclass(frozen=True)
class Dynamics:
    """A way of moving. The first four are variances, in units of that of a one-step error."""

    noise: float
    level: float
    slope: float
    transient: float
    persistence: float
    """The share of the transient that is left after a step."""


@dataclass(frozen=True)
class FilterSettings:
    """All that shapes the fit of one series. `_fit/settings.py` gives the values and reasons."""

    candidates: tuple[Dynamics, ...]
    log_priors: tuple[float, ...]
    """For each candidate."""
    neutral: Dynamics
    likelihood_span: int
    likelihood_power: float
    slope_deviation: float
    least_deviation: float
    half_life: float
    huber: float
    poisson_share: float
    quiet_share: float
    most_quietness: float
    zero_amount: float
    least_mean: float
    least_sale_mean: float
    rare_selling: float
    least_step: float
    starting_window: int
    starting_weight: float
    informative_excess: float
    thresholds: tuple[float, float, float]
    steepness: float
    least_disturbance: float
    rare_count: float
    rare_share: float
    largest_rare_share: float
    most_passes: int
    settling: float
    turn_settlings: float
    doubt_settlings: float
    persistence_power: float
    least_own_share: float
    least_own_evidence: float
    selling_share: float


@dataclass(frozen=True)
class Round:
    """What one round of a series' fit estimates, besides its level."""

    own_effects: bool
    dynamics: bool
    disturbances: bool
    least_own_size: float = 0.0
    """A series sits the round out unless it has a shift or a turn, or the mean square of its own
    effects is this share of its one-step variance."""


@dataclass(frozen=True)
class Input:
    """One regressor that is read from a covariate."""

    column: int
    lag: int = 0
    count: int = 1
    """It is the mean over this many rows, the latest of which is `lag` steps back."""
    level: int | None = None
    """For the indicator of a category's level."""
    tent: tuple[float, float, float] | None = None
    """For a tent, which is 1 at the middle of these three values and 0 outside them."""
    logarithm: tuple[float, float] | None = None
    """For log(1 + (value - the first of these) / the second)."""
    multiplier: int | None = None
    """The column of `Regressors.calendar` that it is multiplied by."""
    age: int | None = None
    """For the indicator that a flag was on for just this many rows before, or `LAST_OF_RUN`."""

    @property
    def memory(self) -> int:
        """The earlier rows that it reads."""
        return self.lag + self.count - 1 + (0 if self.age is None else self.age + 1)


class Regressors(NamedTuple):
    """First come `n_calendar` columns of the calendar, and then the inputs."""

    calendar: Floats
    """A row for each distinct time."""
    n_calendar: int
    times: NDArray[np.int32]
    inputs: tuple[Input, ...]


class Prior(NamedTuple):
    variances: Floats
    terms: list[tuple[int, int]]
    """Each term's range of columns, in the order in which terms take credit."""
    log_weights: Floats
    """(terms, variances)."""
    most_sweeps: int
    first_noise_share: float


Estimates = tuple[Floats, Floats]
"""What one round hands to the next: (estimates, rows) and (series, estimates)."""
EXTRA_NOISE = 2
"""The estimate of a row's variance beyond the usual one, which is infinite for a hole."""
SHIFT_VARIANCE = 4
"""That of the level's extra variance between a row and the next."""


class Work(NamedTuple):
    panel: Panel
    """Of amounts, each in units of its series' mean."""
    design: Regressors
    shared: Floats
    """For each row, the effects that are taken as given."""
    estimates: Estimates | None
    settings: FilterSettings


class SeriesFits(NamedTuple):
    """Shifts and states are in logarithms."""

    estimates: Estimates | None
    own: Floats
    """(series, columns)."""
    own_log_likelihoods: Floats
    """(series, terms times variances)."""
    dynamics_log_likelihoods: Floats
    remainder: Floats
    """This and the next four have an entry for each row."""
    factors: Floats
    """The exponential of all the effects."""
    outliers: Floats
    """The part of the amount that was set aside."""
    shifts: Floats
    """Between the row and the next."""
    since: Floats
    """How far the remainder was moved, for the shifts since."""
    level: Floats
    """This and the rest have an entry for each series. States are for the step after the last."""
    slope: Floats
    slope_variance: Floats
    transient: Floats
    persistence: Floats
    variance: Floats
    leverage: Floats
    """The effective number of its own effects' parameters, over the number of its rows."""
    if_lasting: Floats
    """The level if the latest disturbance lasts, over the level that is forecast from."""
    if_passing: Floats


class TimeSums(NamedTuple):
    sums: Floats
    """For each time, the weighted sums of the regressors' innovations, and last the target's."""
    weights: Floats
    counts: Floats
    """For each time, the number of rows that it is worth."""
    worths: Floats
    """For each time, the most that one of its rows is worth."""
    gram: Floats
    """Over all rows, of the covariates' regressors and the target."""


class Shrunk(NamedTuple):
    coefficients: Floats
    noise: float
    log_likelihoods: Floats
    """(terms, variances), over that of no effect."""
    degrees_of_freedom: Floats
    """For each term."""
