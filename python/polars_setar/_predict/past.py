"""What a forecast still needs of the rows that a model no longer keeps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.frames.ids import series_of_rows
from polars_setar._data.panel import Arrays, Floats, Ints, Keys, Panel
from polars_setar._limits import MAX_MAGNITUDE
from polars_setar._models.origins import Origins
from polars_setar._models.recursive import RecursiveTrees
from polars_setar._native.design import TargetTransform
from polars_setar._native.runtime import Runtime
from polars_setar._predict.forecaster import Forecaster


@dataclass(frozen=True, eq=False)
class Past:
    """Summaries of a stretch of each series. Those of two stretches merge into that of both."""

    lengths: Ints
    lows: Floats
    """(series, the target and each watched column). Infinite where there is no value."""
    highs: Floats
    levels: Keys
    """(series, watched columns): those seen, as in `Bounding.summarise`."""
    scale_sums: Floats
    """(series, 2): the sum and the number of the terms whose mean scales a paper's tree."""

    @classmethod
    def of(cls, forecaster: Forecaster, panel: Panel, ends: Ints, runtime: Runtime) -> Past:
        """Of each series' slots before these ends."""
        # Each series is cut in two without copying, and the first halves are read.
        bounds = np.append(np.column_stack([panel.offsets[:-1], ends]), panel.offsets[-1])
        halves = Panel(panel.values, bounds, panel.keys.repeat(2))
        watched = forecaster.bounding.watched
        extents = np.empty((panel.n_series, 1 + len(watched), 3))
        extents[:, 0] = _kernels.extents(runtime.runner, halves)[::2]
        levels = np.zeros((panel.n_series, len(watched)), dtype=np.uint64)
        for at, column in enumerate(watched):
            of_column = replace(halves, values=panel.columns[column])
            extents[:, 1 + at] = _kernels.extents(runtime.runner, of_column)[::2]
            if panel.infos[column].levels is not None:
                levels[:, at] = _kernels.seen_levels(runtime.runner, of_column)[::2]
        sums = np.zeros((panel.n_series, 2))
        if transform := _scaling_of(forecaster):
            sums = _scale_sums(transform, forecaster.completed(panel), ends)
            if panel.weights is not None:
                sums += _lost_with_context(transform, forecaster, panel, ends)
        return cls(ends - panel.offsets[:-1], extents[:, :, 0], extents[:, :, 1], levels, sums)

    def then(self, later: Past) -> Past:
        """With the stretch that follows it, which may have more series."""
        merged, known = {name: a.copy() for name, a in vars(later).items()}, len(self.lengths)
        merged["lengths"][:known] += self.lengths
        merged["scale_sums"][:known] += self.scale_sums
        merged["levels"][:known] |= self.levels
        merged["lows"][:known] = np.minimum(self.lows, later.lows[:known])
        merged["highs"][:known] = np.maximum(self.highs, later.highs[:known])
        return Past(**merged)

    @property
    def extents(self) -> Floats:
        """(series, the target and each watched column, 2), with zeros where there is no value."""
        has_value = (self.lows <= self.highs)[:, :, None]
        return np.where(has_value, np.stack([self.lows, self.highs], axis=2), 0.0)

    def imposed_on(self, origins: Origins, forecaster: Forecaster) -> Origins:
        """For a model without effects, the origins of the whole history that this summarises."""
        states = dict(origins.states)
        infos = [forecaster.infos[column] for column in forecaster.bounding.watched]
        is_numeric = np.array([info.levels is None for info in infos], dtype=np.bool_)
        states["bounds/extents"] = np.where(is_numeric[:, None], self.extents[:, 1:], 0.0)
        states["bounds/levels"] = self.levels
        if transform := _scaling_of(forecaster):
            states["member_0/scales"] = _scales(transform, self.scale_sums)
        extents = np.ascontiguousarray(self.extents[:, 0])
        return replace(origins, lengths=self.lengths, extents=extents, states=states)

    @classmethod
    def concat(cls, parts: Sequence[Past]) -> Past:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @classmethod
    def restore(cls, arrays: Arrays, forecaster: Forecaster, n_series: int) -> Past:
        """Raises ValueError unless the arrays, as read from a file, suit this model."""
        empty = Panel.empty(forecaster.infos)
        forms = vars(cls.of(forecaster, empty, empty.ends, Runtime(1, False)))
        for name, form in forms.items():
            fits = arrays[name].shape == (n_series, *form.shape[1:])
            require(fits and arrays[name].dtype == form.dtype, f"the form of the earlier {name}")
        past = cls(**{name: arrays[name] for name in forms})
        require(((past.lengths >= 0) & (past.lengths < 2**62)).all(), "an earlier length")
        require((past.lows >= -MAX_MAGNITUDE).all(), "an earlier range")
        require((past.highs <= MAX_MAGNITUDE).all(), "an earlier range")
        require(np.isfinite(past.scale_sums).all(), "an earlier sum")
        return past


def _scaling_of(forecaster: Forecaster) -> TargetTransform | None:
    """That of a tree or forest, if it takes a mean over the whole history."""
    member = forecaster.members[0]
    if forecaster.effects or not isinstance(member, RecursiveTrees):
        return None
    transform = member.design.transform
    return transform if transform.series != "none" or transform.window == "mean" else None


def _lost_with_context(
    transform: TargetTransform, forecaster: Forecaster, panel: Panel, ends: Ints
) -> Floats:
    """What the sums of the later rows lose, once their stand-ins cannot see the earlier ones."""
    whole = forecaster.completed(panel)
    later = panel.windows(np.arange(panel.n_series), panel.ends, panel.ends - ends)
    with_context = _scale_sums(transform, whole, panel.ends) - _scale_sums(transform, whole, ends)
    return with_context - _scale_sums(transform, forecaster.completed(later), later.ends)


def _scale_sums(transform: TargetTransform, panel: Panel, ends: Ints) -> Floats:
    """The terms are y for centring, |y| for scaling, and |link(y), differenced| for a window.

    A difference counts where its earlier value lies, so each belongs to exactly one stretch.
    """
    series, terms = series_of_rows(panel.offsets), panel.values
    positions = np.arange(len(terms))
    if transform.window == "mean":
        with np.errstate(invalid="ignore", divide="ignore"):
            if transform.link == "log":
                terms = np.log(terms + transform.log_offset)
            elif transform.link == "sqrt":
                terms = np.sqrt(terms)
        if transform.difference:
            later = positions + transform.difference
            changes = terms.take(later, mode="clip") - terms
            terms = np.where(later < panel.ends[series], changes, np.nan)
    if transform.series != "center":
        terms = np.abs(terms)
    is_counted = (positions < ends[series]) & np.isfinite(terms)
    sums = np.bincount(series[is_counted], terms[is_counted], panel.n_series)
    counts = np.bincount(series[is_counted], minlength=panel.n_series)
    return np.column_stack([sums, counts]).astype(np.float64)


def _scales(transform: TargetTransform, sums: Floats) -> Floats:
    """Each series' shift, divisor and window floor, as the kernel `scales` gives them."""
    mean = sums[:, 0] / np.maximum(sums[:, 1], 1)
    scales = np.tile([0.0, 1.0, 0.0], (len(mean), 1))
    if transform.series == "center":
        scales[:, 0] = mean
    elif transform.series == "mean":
        scales[:, 1] = np.where(mean == 0, 1.0, mean)
    else:
        scales[:, 2] = transform.window_floor_share * mean
    return scales
