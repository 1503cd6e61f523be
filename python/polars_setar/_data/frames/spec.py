"""The checked arguments that say how to read a frame."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import polars as pl

from polars_setar._checks import one_of, whole_number
from polars_setar._data.dtypes import is_text
from polars_setar._data.frames.columns import (
    Frame,
    Schema,
    check_labels,
    check_numeric,
    require,
    schema_of,
    wide_frame_advice,
)
from polars_setar._data.frames.groups import GROUPING, Groupings, Hierarchy, checked_groupings
from polars_setar._data.frames.holidays import Holidays, HolidaysLike
from polars_setar._data.frames.selecting import Columns
from polars_setar._data.time.calendar import PARTS
from polars_setar._data.time.formats import TimeFormat, written_dtype
from polars_setar._data.time.grid import Freq, Grid
from polars_setar._errors import InputError
from polars_setar._limits import MAX_LAG, MAX_REGRESSORS

Missing = Literal["skip", "zero", "forward", "interpolate", "error"]
Names = str | Sequence[str] | None


def _name(argument: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{argument} takes column names as strings, got {value!r:.80}")
    return value


def _names(argument: str, value: object) -> tuple[str, ...]:
    if value is None:
        return ()
    listed = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(dict.fromkeys(_name(argument, name) for name in listed))


@dataclass(frozen=True)
class DataSpec:
    """Holds only plain values, so that `from_json(asdict(spec))` gives it back."""

    id_col: tuple[str, ...]
    time_col: str
    target_col: str
    freq: str | int | None
    season_length: int | None
    covariates: tuple[str, ...]
    static: tuple[str, ...]
    categorical: tuple[str, ...]
    calendar: tuple[str, ...] | None
    missing: Missing
    past_covariates: tuple[str, ...] = ()
    holidays: Holidays | None = None
    hierarchy: Groupings = ()
    weight_col: str | None = None
    censored_col: str | None = None

    @classmethod
    def checked(
        cls,
        id_col: Names = "unique_id",
        time_col: str = "ds",
        target_col: str = "y",
        freq: Freq = None,
        season_length: int | None = None,
        covariates: Columns = None,
        static: Columns = None,
        categorical: Columns = None,
        calendar: Names = None,
        missing: Missing = "skip",
        past_covariates: Columns = None,
        holidays: HolidaysLike = None,
        hierarchy: Hierarchy = None,
        weight_col: str | None = None,
        censored_col: str | None = None,
    ) -> DataSpec:
        one_of("missing", missing, get_args(Missing))
        if season_length is not None:
            season_length = whole_number("season_length", season_length, 1, MAX_LAG)
        spec = cls(
            _names("id_col", id_col),
            _name("time_col", time_col),
            _name("target_col", target_col),
            None if freq is None else Grid.parse(freq).freq,
            season_length,
            _names("covariates", covariates),
            _names("static", static),
            _names("categorical", categorical),
            None if calendar is None else _names("calendar", calendar),
            missing,
            _names("past_covariates", past_covariates),
            hierarchy=checked_groupings(hierarchy),
            weight_col=None if weight_col is None else _name("weight_col", weight_col),
            censored_col=None if censored_col is None else _name("censored_col", censored_col),
        )
        spec._check_roles()
        return replace(spec, holidays=Holidays.checked(holidays, time_col, spec.labels))

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> DataSpec:
        plain: dict[str, Any] = saved | {"holidays": None, "hierarchy": saved["hierarchy"] or None}
        spec, holidays = cls.checked(**plain), saved["holidays"]
        if holidays is None:
            return spec
        return replace(spec, holidays=Holidays.from_json(holidays, spec.labels))

    @property
    def labels(self) -> tuple[str, ...]:
        """The columns that say which series, or which group of them, a row is of."""
        return self.id_col + self.static

    @property
    def grouped_static(self) -> tuple[str, ...]:
        """The static columns that a hierarchy adds to the output."""
        named = (name for grouping in self.hierarchy for name in grouping)
        return tuple(dict.fromkeys(name for name in named if name not in self.id_col))

    def output_keys(self, schema: Schema, keys: Schema) -> dict[str, pl.DataType]:
        """The columns that lead a forecast, given what `check_keys` returned."""
        if not self.hierarchy:
            return dict(keys)
        labels = {name: schema[name] for name in (*self.id_col, *self.grouped_static)}
        return labels | {GROUPING: pl.String(), self.time_col: keys[self.time_col]}

    def _check_roles(self) -> None:
        if stray := [name for name in self.grouped_static if name not in self.static]:
            raise InputError(f"{stray[0]!r} is in hierarchy; list it in id_col or static too")
        if self.hierarchy and GROUPING in (
            *self.id_col,
            *self.grouped_static,
            self.time_col,
            self.target_col,
        ):
            raise InputError(f"a hierarchy adds a column named {GROUPING!r}; rename yours first")
        for part in self.calendar or ():
            one_of("calendar", part, PARTS)
        if len({*self.id_col, self.time_col, self.target_col}) < len(self.id_col) + 2:
            raise InputError(
                "id_col, time_col and target_col must name different columns, got "
                f"{list(self.id_col)}, {self.time_col!r} and {self.target_col!r}"
            )
        if self.weight_col in (*self.id_col, self.time_col, self.target_col):
            raise InputError(
                f"weight_col={self.weight_col!r} is already an id, the time or the target"
            )
        taken = (*self.id_col, self.time_col, self.target_col, self.weight_col)
        if self.censored_col is not None and self.censored_col in taken:
            raise InputError(
                f"censored_col={self.censored_col!r} is already an id, the time, the target or "
                "the weight"
            )
        if self.target_col in self.features:
            raise InputError(
                f"the target {self.target_col!r} cannot also be in covariates or static: its "
                "future values are unknown, and lags already uses its past ones"
            )
        if self.time_col in self.features:
            raise InputError(
                f"the time column {self.time_col!r} cannot also be in covariates or static; "
                'use calendar, as in calendar=["month"], or a copy under another name'
            )
        if both := [name for name in self.static if name in self.covariates]:
            raise InputError(f"{both[0]!r} is in both covariates and static; choose one")
        if both := [n for n in self.past_covariates if n in self.covariates + self.static]:
            raise InputError(
                f"{both[0]!r} is in past_covariates, and in covariates or static too; choose one"
            )
        if stray := [name for name in self.categorical if name not in self.features]:
            raise InputError(f"{stray[0]!r} is in categorical; list it in covariates or static too")
        if len(self.features) > MAX_REGRESSORS:
            raise InputError(
                f"covariates and static name {len(self.features):,} columns, above the limit of "
                f"{MAX_REGRESSORS:,} regressors"
            )

    @property
    def features(self) -> tuple[str, ...]:
        return self.covariates + self.static + self.past_covariates

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that is read."""
        marks = [name for name in (self.weight_col, self.censored_col) if name is not None]
        keys = (*self.id_col, self.time_col)
        return tuple(dict.fromkeys((*keys, self.target_col, *self.features, *marks)))

    def columns_in(self, schema: Schema) -> tuple[str, ...]:
        """Those of a frame that `check_schema` has passed, which may lack the weights."""
        return tuple(name for name in self.columns if name in schema)

    @property
    def grid(self) -> Grid | None:
        return None if self.freq is None else Grid.parse(self.freq)

    def narrowed(self, present: Collection[str], optional: Collection[str]) -> DataSpec:
        """Without those of the `optional` columns that a frame lacks."""

        def kept(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(name for name in names if name in present or name not in optional)

        return replace(
            self,
            id_col=kept(self.id_col),
            covariates=kept(self.covariates),
            static=kept(self.static),
        )

    def is_category(self, name: str, dtype: pl.DataType) -> bool:
        is_flag = dtype == pl.Boolean and name not in self.past_covariates
        return name in self.categorical or is_text(dtype) or is_flag

    def check_keys(self, schema: Schema, frame: str = "the data") -> dict[str, pl.DataType]:
        """Check the id and time columns, and give the types in which they come back."""
        keys = {name: require(schema, name, "id_col", frame) for name in self.id_col}
        for name, dtype in keys.items():
            check_labels(dtype, f"the id column {name!r}")
        time = require(schema, self.time_col, "time_col", frame)
        return keys | {self.time_col: written_dtype(time, f"the time column {self.time_col!r}")}

    def check_features(self, schema: Schema, argument: str, frame: str = "the data") -> None:
        for name in getattr(self, argument):
            dtype = require(schema, name, argument, frame)
            check = check_labels if self.is_category(name, dtype) else check_numeric
            check(dtype, f"{name!r}, in {argument},")

    def check_schema(self, schema: Schema, frame: str = "the data") -> dict[str, pl.DataType]:
        """Everything that can be checked without the rows. Returns what `check_keys` does."""
        try:
            keys = self.check_keys(schema, frame)
            target = require(schema, self.target_col, "target_col", frame)
        except InputError as error:
            advice = wide_frame_advice(schema, self.id_col, self.time_col, self.target_col)
            raise InputError(f"{error}{advice}") from None
        check_numeric(target, f"the target {self.target_col!r}")
        self.check_features(schema, "covariates", frame)
        self.check_features(schema, "static", frame)
        self.check_features(schema, "past_covariates", frame)
        if self.weight_col is not None and self.weight_col in schema:
            check_numeric(schema[self.weight_col], f"the weight {self.weight_col!r}")
        if self.censored_col is not None and self.censored_col in schema:
            check_numeric(schema[self.censored_col], f"censored_col={self.censored_col!r}")
        return keys

    def require_weights(self, schema: Schema) -> None:
        """For a frame to train on. One that is given to a fitted model may lack them.

        The same goes for `censored_col`.
        """
        if self.weight_col is not None:
            require(schema, self.weight_col, "weight_col")
        if self.censored_col is not None:
            require(schema, self.censored_col, "censored_col")

    def check_frame(self, frame: Frame) -> dict[str, pl.DataType]:
        """As `check_schema`. A DataFrame's `freq` is left to its rows, which show their spacing."""
        keys = self.check_schema(schema_of(frame))
        self.require_weights(schema_of(frame))
        dtype, grid = keys[self.time_col], self.grid
        known_now = isinstance(frame, pl.LazyFrame) and dtype.is_temporal()
        if known_now and grid is not None and not grid.suits(TimeFormat(dtype).clock):
            spacing = "whole days" if dtype == pl.Date else "a duration"
            raise InputError(
                f"freq={self.freq!r} contradicts the time column {self.time_col!r}, which is "
                f'{dtype}: its spacing must be {spacing}, such as "1d" or "1mo"'
            )
        return keys
