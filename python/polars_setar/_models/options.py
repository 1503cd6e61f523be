"""What to fit: the options of a tree, a forest and the automatic model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import ClassVar, Literal, cast

from polars_setar._checks import flag, one_of, real_number, whole_number
from polars_setar._errors import InputError
from polars_setar._limits import MAX_ELASTICITY, MAX_LAG, MAX_REGRESSORS, MAX_THRESHOLDS, MAX_TREES

Lags = int | Sequence[int] | None
Bounds = Literal["auto"] | tuple[float | None, float | None] | None
Stopping = Literal["both", "linearity", "error_reduction"]
Grid = Literal["range", "quantile"]
Scaling = Literal["mean", "center", "window_mean", "window_center"] | None


def _checked_lags(lags: object) -> int | tuple[int, ...] | None:
    if lags is None:
        return None
    if isinstance(lags, str | bytes) or not isinstance(lags, Iterable):
        return whole_number("lags", lags, 1, MAX_REGRESSORS)
    listed = [whole_number("lags", lag, 1, MAX_LAG) for lag in islice(lags, MAX_REGRESSORS + 1)]
    if not listed:
        raise InputError("lags is empty; give at least one lag")
    if len(listed) > MAX_REGRESSORS:
        raise InputError(f"lags lists more than the limit of {MAX_REGRESSORS:,} regressors")
    return tuple(sorted(set(listed)))


def checked_split_on(given: object, lowest: int = 1) -> tuple[int | str, ...] | None:
    if given is None:
        return None
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    listed = list(islice(cast(Iterable[object], given) if is_list else [given], 2 * MAX_REGRESSORS))
    if not listed:
        raise InputError("split_on is empty; for a model with no split, pass max_depth=0")
    lags = {whole_number("split_on", n, lowest, MAX_LAG) for n in listed if not isinstance(n, str)}
    return (*sorted(lags), *sorted({str(name) for name in listed if isinstance(name, str)}))


def _checked_bounds(bounds: object) -> Bounds:
    if bounds is None:
        return None
    if isinstance(bounds, str) and bounds == "auto":
        return "auto"
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError(f'bounds must be "auto", None or (low, high), got {bounds!r}')
    low, high = (
        None if end is None or end == open_end else real_number("bounds", end)
        for end, open_end in zip(bounds, (-math.inf, math.inf), strict=True)
    )
    if low is not None and high is not None and low > high:
        raise InputError(f"bounds must be (low, high) with low <= high, got {bounds!r}")
    return low, high


def _by_covariate(
    option: str, given: object, checked: Callable[[str, object], float]
) -> dict[str, float] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(
            f'{option} must be a dict by covariate, such as {{"price": -1}}, got {given!r:.80}'
        )
    return {name: checked(f"{option}[{name!r}]", value) for name, value in given.items()} or None


def _checked_sign(name: str, value: object) -> int:
    if (sign := real_number(name, value)) not in (-1, 1):
        raise InputError(f"{name} must be -1 (never rises) or 1 (never falls), got {value!r}")
    return int(sign)


def _checked_power(name: str, value: object) -> float:
    return real_number(name, value, -MAX_ELASTICITY, MAX_ELASTICITY, above_low=False)


@dataclass(frozen=True, kw_only=True)
class _Model:
    lags: Lags = None
    bounds: Bounds = "auto"

    def __post_init__(self) -> None:
        self._set("lags", _checked_lags(self.lags))
        self._set("bounds", _checked_bounds(self.bounds))

    def _set(self, name: str, value: object) -> None:
        """Keep the checked value, so that models hash, compare and save as plain Python values."""
        object.__setattr__(self, name, value)

    def _flag(self, name: str) -> None:
        self._set(name, flag(name, getattr(self, name)))

    def _whole(self, name: str, low: int, limit: int, *, optional: bool = False) -> None:
        value = getattr(self, name)
        if value is not None or not optional:
            self._set(name, whole_number(name, value, low, limit))

    def _real(
        self, name: str, low: float, high: float, *, above_low: bool, optional: bool = False
    ) -> None:
        value = getattr(self, name)
        if value is not None or not optional:
            self._set(name, real_number(name, value, low, high, above_low=above_low))


@dataclass(frozen=True, kw_only=True)
class _PaperModel(_Model):
    stopping: Stopping = "both"
    max_depth: int | None = None
    min_samples_leaf: int | None = None
    n_thresholds: int = 15
    grid: Grid = "range"
    intercept: bool = False
    scaling: Scaling = None
    transform: Literal["log", "sqrt"] | None = None
    difference: int | None = None
    split_on: int | str | Sequence[int | str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("stopping", self.stopping, ["both", "linearity", "error_reduction"])
        one_of("grid", self.grid, ["range", "quantile"])
        self._flag("intercept")
        self._set("split_on", checked_split_on(self.split_on))
        one_of("scaling", self.scaling, [None, "mean", "center", "window_mean", "window_center"])
        one_of("transform", self.transform, [None, "log", "sqrt"])
        self._whole("max_depth", 0, 2**32 - 1, optional=True)
        self._whole("min_samples_leaf", 1, 2**63 - 1, optional=True)
        self._whole("n_thresholds", 2 if self.grid == "range" else 1, MAX_THRESHOLDS)
        self._whole("difference", 1, MAX_LAG, optional=True)
        if self.transform is not None and self.scaling == "center":
            raise InputError(
                f'transform={self.transform!r} cannot follow scaling="center", which makes values '
                'negative; use scaling="mean" or "window_center"'
            )

    def _check_stopping_rule(self, *, optional: bool) -> None:
        self._real("significance", 0, 1, above_low=True, optional=optional)
        self._real("significance_divider", 1, math.inf, above_low=False, optional=optional)
        self._real("error_threshold", 0, 1, above_low=False, optional=optional)


@dataclass(frozen=True, kw_only=True)
class SetarTree(_PaperModel):
    """One tree with a pooled linear autoregression in each leaf (Godahewa et al., 2023).

    Parameters
    ----------
    lags
        The number of lags, a list of lags, or None for max(10, 1.25 seasons), shortened to half
        the median series length.
    stopping
        What a split must pass: the linearity test, the error reduction, or both.
    significance, significance_divider
        The linearity test passes at a p-value up to `significance / divider ** depth`.
    error_threshold
        The share of its node's squared error that a split must remove.
    max_depth
        None for no limit. 0 is pooled regression.
    min_samples_leaf
        The fewest rows in a leaf; by default the number of regressors.
    n_thresholds, grid
        How many thresholds to try for each regressor: evenly spaced over its range in the node,
        or at its quantiles.
    intercept
        Whether leaves have a constant term.
    scaling
        Divide by the mean size of, or subtract the mean of, the series ("mean", "center") or the
        row's lags ("window_mean", "window_center").
    transform
        Model the logarithm or square root of the target, which must not be negative.
    difference
        Model the change over this many steps.
    split_on
        The lags (numbers) and columns (names) that may be split on; None for all. Leaves still
        regress on everything. With many lags, naming a few makes a fit many times faster.
    bounds
        "auto" holds each step near the series' own range, `(low, high)` between fixed values,
        and None not at all.

    Examples
    --------
    >>> SetarTree(lags=[7, 1, 2]).lags
    (1, 2, 7)
    """

    significance: float = 0.05
    significance_divider: float = 2.0
    error_threshold: float = 0.03

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_stopping_rule(optional=False)


@dataclass(frozen=True, kw_only=True)
class SetarForest(_PaperModel):
    """The mean path of several SETAR-Trees, each grown on its own sample of the rows.

    Takes every option of `SetarTree`, and these.

    Parameters
    ----------
    significance, significance_divider, error_threshold
        None lets each tree draw its own: from 0.01 to 0.1, 2 to 10, and 0.001 to 0.05.
    n_trees
        The number of trees.
    bagging_fraction, feature_fraction
        The share of the rows, and of the regressors, that each tree uses.
    seed
        The same data and seed give the same forest.

    Examples
    --------
    >>> SetarForest(n_trees=0)
    Traceback (most recent call last):
    polars_setar._errors.InputError: n_trees must be at least 1, got 0
    """

    significance: float | None = None
    significance_divider: float | None = None
    error_threshold: float | None = None
    n_trees: int = 10
    bagging_fraction: float = 0.8
    feature_fraction: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_stopping_rule(optional=True)
        self._whole("n_trees", 1, MAX_TREES)
        self._real("bagging_fraction", 0, 1, above_low=True)
        self._real("feature_fraction", 0, 1, above_low=True)
        self._whole("seed", 0, 2**64 - 1)


@dataclass(frozen=True, kw_only=True)
class AutoSetar(_Model):
    """Calendar and covariate effects, times a blend of the models that forecast the panel best.

    This is what `model=None` means. Unlike `SetarTree` and `SetarForest`, which keep their
    numbers, it is free to get more accurate from one release to the next.

    Parameters
    ----------
    lags
        The number of lags, a list of lags, or None to choose from the season and the lengths.
    bounds
        As for `SetarTree`.
    seed
        The same data and seed give the same model.
    objective
        "mean" gives expected values, which add up over series and steps. "median" gives the least
        absolute error. None is the median, but the mean with a `hierarchy`.
    robust
        Whether to set aside spikes and outages that have ended, and to follow a change of level
        that has lasted. False takes every value of the history at face value.
    monotone
        Such as `{"price": -1}`. No series' forecast then rises (-1), or falls (1), when that
        covariate is higher over the whole horizon. Its effect is a line, with no bend or lag.
    elasticities
        Such as `{"price": -1.2}`. That covariate's effect is this power, and is not estimated.
    """

    seed: int = 0
    objective: Literal["mean", "median"] | None = None
    robust: bool = True
    monotone: Mapping[str, int] | None = field(default=None, hash=False)
    elasticities: Mapping[str, float] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("objective", self.objective, [None, "mean", "median"])
        self._flag("robust")
        self._whole("seed", 0, 2**64 - 1)
        self._set("monotone", _by_covariate("monotone", self.monotone, _checked_sign))
        self._set("elasticities", _by_covariate("elasticities", self.elasticities, _checked_power))
        for name, power in (self.elasticities or {}).items():
            if power * (self.monotone or {}).get(name, 0) < 0:
                raise InputError(f"monotone and elasticities give {name!r} opposite signs")


@dataclass(frozen=True, kw_only=True)
class SeasonalNaive:
    """The baseline that repeats each series' last season. It ignores covariates and holidays.

    A value that the last season lacks is taken from the latest of the three seasons before it
    that has one. Failing that, it is the series' last value.

    Parameters
    ----------
    season_length
        The steps to repeat, such as 364 for the same weekday a year earlier. None takes the
        call's `season_length`, which by default follows the frequency.

    Examples
    --------
    >>> import polars as pl
    >>> import polars_setar as ps
    >>> sales = pl.DataFrame({"ds": range(6), "y": [1, 5, 3, 2, 6, 4]})
    >>> ps.fit_forecast(sales, 4, SeasonalNaive(season_length=3), id_col=None)["forecast"].to_list()
    [2.0, 6.0, 4.0, 2.0]
    """

    season_length: int | None = None
    # Its forecasts are values of the history, so the bounds hold only its intervals.
    bounds: ClassVar[Bounds] = "auto"

    def __post_init__(self) -> None:
        if self.season_length is not None:
            checked = whole_number("season_length", self.season_length, 1, MAX_LAG)
            object.__setattr__(self, "season_length", checked)


Model = SetarTree | SetarForest | AutoSetar | SeasonalNaive


def rule_of_thumb(season: int) -> int:
    return max(10, math.ceil(1.25 * season))
