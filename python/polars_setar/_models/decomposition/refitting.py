"""A second fit for the few series whose first one shows that something has changed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from polars_setar._data.panel import Flags, Floats, Panel
from polars_setar._models.decomposition.changes import Change, ChangePrior, Pattern
from polars_setar._models.decomposition.late_shifts import LateShifts
from polars_setar._native.decomposition import SHIFT_VARIANCE, Estimates, Round, SeriesFits
from polars_setar._native.runtime import Runtime

# In one-step variances. The level is then as good as unknown, and starts again.
_FREE_SHIFT = 1e3
_OF_ROWS = ("remainder", "factors", "outliers", "shifts", "since")
_OF_SERIES = (
    *("level", "slope", "slope_variance", "transient", "persistence", "variance"),
    *("if_lasting", "if_passing"),
)


class Model(Protocol):
    """What this needs of a `Decomposition`."""

    @property
    def rounds(self) -> tuple[Round, ...]: ...

    @property
    def patterns(self) -> tuple[Pattern, ...]: ...

    @property
    def change_prior(self) -> ChangePrior | None: ...

    @property
    def late_shifts(self) -> LateShifts | None: ...

    def fit_series(
        self,
        amounts: Panel,
        given: Floats,
        rounds: Sequence[Round],
        runtime: Runtime,
        *,
        estimates: Estimates | None = None,
        goes_on: bool = False,
        concludes: bool = True,
    ) -> SeriesFits: ...


def follow_changes(model: Model, panel: Panel, fits: SeriesFits, runtime: Runtime) -> list[Change]:
    """A series whose pattern has changed is fitted again, in place, with that among its effects."""
    if model.change_prior is None:
        return []
    changes, is_changed = [], np.zeros(panel.n_series, dtype=np.bool_)
    for pattern in model.patterns:
        change = pattern.find(panel, fits.factors, model.change_prior)
        changes.append(change)
        if (is_new := change.probability > 0).any():
            added = pattern.logarithms(change.take(np.flatnonzero(is_new)), panel.take(is_new))
            fits.factors[panel.per_row(is_new)] *= np.exp(added)
            is_changed |= is_new
    if is_changed.any():
        rows = panel.per_row(is_changed)
        rounds = [replace(each, own_effects=False) for each in model.rounds]
        given, goes_on = np.log(fits.factors[rows]), fits.estimates is not None
        again = model.fit_series(panel.take(is_changed), given, rounds, runtime, goes_on=goes_on)
        _put_in(fits, again, is_changed, rows)
    return changes


def follow_late_shifts(model: Model, panel: Panel, fits: SeriesFits, runtime: Runtime) -> None:
    """The same for a shift that the remainder still has. The filter is told where it is."""
    if model.late_shifts is None:
        return
    is_shifted, ages = model.late_shifts.find(panel, fits.remainder)
    if not is_shifted.any():
        return
    rows, part = panel.per_row(is_shifted), panel.take(is_shifted)
    given = np.log(fits.factors[rows])
    searching = Round(own_effects=False, dynamics=False, disturbances=True)
    estimates = model.fit_series(
        part, given, [searching], runtime, goes_on=True, concludes=False
    ).estimates
    assert estimates is not None, "a fit that goes on returns its estimates"
    estimates[0][SHIFT_VARIANCE, part.ends - ages - 1] = _FREE_SHIFT
    settling = Round(own_effects=False, dynamics=True, disturbances=False)
    goes_on = fits.estimates is not None
    again = model.fit_series(part, given, [settling], runtime, estimates=estimates, goes_on=goes_on)
    _put_in(fits, again, is_shifted, rows)


def _put_in(fits: SeriesFits, again: SeriesFits, series: Flags, rows: Flags) -> None:
    """`again` has the marked series and rows. Own effects and the evidence for priors stay."""
    for name in _OF_ROWS:
        getattr(fits, name)[rows] = getattr(again, name)
    for name in _OF_SERIES:
        getattr(fits, name)[series] = getattr(again, name)
    if fits.estimates and again.estimates:
        fits.estimates[0][:, np.flatnonzero(rows)] = again.estimates[0]
        fits.estimates[1][series] = again.estimates[1]
