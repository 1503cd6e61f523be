"""What a call asks to have back, and the frame that holds it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from math import copysign
from statistics import NormalDist
from typing import cast

import numpy as np
import polars as pl

from polars_setar._checks import real_number, whole_number
from polars_setar._data.frames.groups import Groups
from polars_setar._data.frames.ids import Ids
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.overrides import Overrides
from polars_setar._data.panel import Floats, Ints
from polars_setar._data.time.sum_by import Periods, checked_sum_by
from polars_setar._errors import InputError
from polars_setar._limits import (
    MAX_CELLS,
    MAX_FORECAST_ROWS,
    MAX_HORIZON,
    MAX_INTERVAL_LEVELS,
    MAX_QUANTILES,
)

Level = float | Sequence[float] | None
CUTOFF = "cutoff"
N_STEPS = "n_steps"


def _checked_levels(level: object) -> tuple[float, ...]:
    if level is None:
        return ()
    listed = level if isinstance(level, Iterable) and not isinstance(level, str) else [level]
    levels = [real_number("level", one) for one in islice(listed, MAX_INTERVAL_LEVELS + 1)]
    if len(levels) > MAX_INTERVAL_LEVELS:
        raise InputError(f"level lists more than the limit of {MAX_INTERVAL_LEVELS} levels")
    for one in levels:
        if not 1 <= one < 100:
            hint = f"; did you mean {100 * one:g}?" if 0 < one < 1 else ""
            raise InputError(f"level must be a percentage from 1 to below 100, got {one:g}{hint}")
    return tuple(dict.fromkeys(levels))


def _checked_quantiles(quantiles: object) -> tuple[float, ...]:
    if quantiles is None:
        return ()
    is_list = isinstance(quantiles, Iterable) and not isinstance(quantiles, str)
    listed = cast(Iterable[object], quantiles) if is_list else [quantiles]
    shares = [real_number("quantiles", one) for one in islice(listed, MAX_QUANTILES + 1)]
    if len(shares) > MAX_QUANTILES:
        raise InputError(f"quantiles lists more than the limit of {MAX_QUANTILES}")
    for one in shares:
        if not 0 < round(one, 10) < 1:
            hint = f"; did you mean {one / 100:g}?" if 1 < one < 100 else ""
            raise InputError(f"quantiles must lie between 0 and 1, got {one:g}{hint}")
    return tuple(dict.fromkeys(round(one, 10) for one in shares))


@dataclass(frozen=True)
class Request:
    h: int
    levels: tuple[float, ...]
    quantiles: tuple[float, ...]
    alias: str
    sum_by: str | int | None = None
    to_date: bool = False
    overrides: Overrides | None = None

    @classmethod
    def checked(
        cls,
        h: int,
        level: Level,
        quantiles: Level,
        alias: str,
        sum_by: str | int | None = None,
        to_date: bool = False,
        overrides: Overrides | None = None,
    ) -> Request:
        period = checked_sum_by(sum_by)
        if checked_flag("to_date", to_date) and not isinstance(period, str):
            raise InputError(
                'to_date completes a calendar period, so it needs a sum_by such as "1w" or "1mo", '
                f"got sum_by={sum_by!r}"
            )
        return cls(
            checked_horizon(h),
            _checked_levels(level),
            _checked_quantiles(quantiles),
            checked_alias(alias),
            period,
            bool(to_date),
            overrides,
        )

    @property
    def names(self) -> list[str]:
        labels = [repr(level).removesuffix(".0") for level in self.levels]
        suffixes = [f"{end}-{label}" for label in labels for end in ("lo", "hi")]
        suffixes += [f"q-{100 * share:.8f}".rstrip("0").rstrip(".") for share in self.quantiles]
        return [self.alias, *(f"{self.alias}-{suffix}" for suffix in suffixes)]

    @property
    def scores(self) -> list[float]:
        """The normal score of each column after the first."""
        shares = [0.5 + side * level / 200 for level in self.levels for side in (-1, 1)]
        tails = ((s, round(min(s, 1 - s), 15)) for s in (*shares, *self.quantiles))
        return [copysign(NormalDist().inv_cdf(max(tail, 1e-16)), s - 0.5) for s, tail in tails]

    def with_n_steps(self, keys: dict[str, pl.DataType]) -> dict[str, pl.DataType]:
        """The columns before the forecasts."""
        if self.sum_by is None:
            return keys
        reserve([N_STEPS], keys, "sum_by")
        return keys | {N_STEPS: pl.Int64()}

    def schema(self, keys: dict[str, pl.DataType]) -> dict[str, pl.DataType]:
        leading = self.with_n_steps(keys)
        for name in self.names:
            if name in leading:
                raise InputError(
                    f"the result would have two columns named {name!r}; pass another alias"
                )
        return leading | dict.fromkeys(self.names, pl.Float64())

    def check_size(
        self, n_series: int, n_covariates: int, n_windows: int = 1, n_groups: int = 0
    ) -> None:
        n_rows = (n_series + n_groups) * self.h * n_windows
        asked = f"h={self.h} for {n_series:,} series"
        asked += f" and {n_groups:,} groups" if n_groups else ""
        asked += f" and n_windows={n_windows}" if n_windows > 1 else ""
        if n_rows > MAX_FORECAST_ROWS:
            raise InputError(
                f"{asked} makes {n_rows:,} rows, above the limit of {MAX_FORECAST_ROWS:,} "
                "forecast rows; lower h, or forecast the series in batches"
            )
        check_cells(n_rows, len(self.names) + n_covariates, asked)


def checked_horizon(h: object) -> int:
    return whole_number("h", h, 1, MAX_HORIZON)


def checked_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {value!r:.80}")
    return bool(value)


def checked_alias(alias: object) -> str:
    if not isinstance(alias, str) or not alias:
        raise InputError(f"alias must be a column name, got {alias!r}")
    return alias


def check_cells(n_rows: int, n_columns: int, asked: str) -> None:
    if n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"{asked} makes {n_rows:,} rows of {n_columns:,} numbers, above the limit of "
            f"{MAX_CELLS:,} cells; ask for less, or take the series in batches"
        )


def reserve(names: Iterable[str], taken: Iterable[str], caller: str) -> None:
    """Refuse a user's column whose name the result needs, where no alias can help."""
    if clashes := set(names).intersection(taken):
        raise InputError(f"{caller} adds a column named {min(clashes)!r}; rename yours first")


def number_column(values: Floats) -> pl.Series:
    flat = values.reshape(-1)
    return pl.Series(flat, nan_to_null=bool(np.isnan(flat.sum())))


def labels_of(ids: Ids, groups: Groups | None, rows: Ints) -> dict[str, pl.Series]:
    return ids.take(rows) if groups is None else groups.columns(rows)


def key_columns(
    layout: Layout, ids: Ids, groups: Groups | None, ticks: Ints
) -> dict[str, pl.Series]:
    """The labels and the time. `ticks` has a row for each series, and then for each group."""
    n_rows, h = ticks.shape
    columns = labels_of(ids, groups, np.repeat(np.arange(n_rows, dtype=np.int64), h))
    return columns | {layout.spec.time_col: layout.timeline.format.write(ticks.reshape(-1))}


def forecast_frame(
    layout: Layout,
    ids: Ids,
    groups: Groups | None,
    periods: Periods,
    request: Request,
    forecasts: Sequence[Floats],
) -> pl.DataFrame:
    """`periods` and each array of `forecasts` have a row for each series, then for each group."""
    if request.sum_by is None:
        columns = key_columns(layout, ids, groups, periods.starts)
    else:
        exists = periods.n_steps > 0
        columns = labels_of(ids, groups, np.nonzero(exists)[0])
        columns[layout.spec.time_col] = layout.timeline.format.write(periods.starts[exists])
        columns[N_STEPS] = pl.Series(periods.n_steps[exists])
        forecasts = [values[exists] for values in forecasts]
    columns.update(zip(request.names, map(number_column, forecasts), strict=True))
    return pl.DataFrame(columns)
