"""From a user's time column to ticks, and back to the same data type and spelling."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from polars_setar._data.dtypes import dtype_from_json, dtype_to_json, factorize, is_text
from polars_setar._data.panel import Flags, Ints
from polars_setar._data.time.clock import Clock, lattice
from polars_setar._data.time.text import Spelling, spellings_of
from polars_setar._errors import InputError

# Differences between whole-number times must fit 64 bits.
_LARGEST_NUMBER = 2**62 - 1
# About 100,000 years either side of 1970, well inside what Polars can print and localize.
_FARTHEST_DAY = 36_500_000
_FOUR_DIGIT_YEARS = (-719_162, 2_932_896)
_EXACT_WHOLE_FLOATS = {"Float16": 2**11, "Float32": 2**24, "Float64": 2**53}
# A spreadsheet's numbers for the days of 1954 to 2091.
_SERIALS = (20_000, 70_000)
_INTEGER_DATES = (
    ("%Y%m%d", 1000_01_01, 9999_12_31),
    ("%Y%m", 1000_01, 9999_12),
    ("%G%V", 1900_01, 2199_53),
    ("%Y%q", 1900_1, 2199_4),
    ("%Y", 1000, 9999),
)


@dataclass(frozen=True)
class TimeFormat:
    """A time column's data type, and its spelling if it holds dates as text or as integers."""

    dtype: pl.DataType
    spelling: Spelling | None = None

    @cached_property
    def clock(self) -> Clock:
        if self.spelling is not None:
            return self.spelling.clock
        if isinstance(self.dtype, pl.Datetime):
            return Clock(self.dtype.time_unit, self.dtype.time_zone)
        return Clock("day" if isinstance(self.dtype, pl.Date) else "number")

    @property
    def is_number(self) -> bool:
        return self.clock.unit == "number"

    @cached_property
    def limits(self) -> tuple[int, int]:
        """The lowest and highest ticks that can be written."""
        if not self.is_number:
            per_day = self.clock.ticks_per_day
            reach = min(_FARTHEST_DAY, 2**63 // per_day - 3)
            low, high = _FOUR_DIGIT_YEARS if self.spelling else (-reach, reach)
            return max(low, -reach) * per_day, (min(high, reach) + 1) * per_day - 1
        name = str(self.dtype)
        high = _EXACT_WHOLE_FLOATS.get(name, _LARGEST_NUMBER)
        if self.dtype.is_integer():
            high = min(high, 2 ** (int(name.lstrip("UInt")) - self.dtype.is_signed_integer()) - 1)
        return 0 if self.dtype.is_unsigned_integer() else -high - 1, high

    def write(self, ticks: Ints) -> pl.Series:
        if self.spelling is None:
            return self.clock.column(ticks).cast(self.dtype)
        distinct, index = lattice(ticks) or (ticks, None)
        written = self.spelling.write(distinct).cast(self.dtype)
        return written if index is None else written.gather(index)

    def show(self, tick: int | np.integer[Any]) -> str:
        """One time, for a message."""
        ticks = np.array([tick], dtype=np.int64)
        if self.spelling is not None:
            return str(self.spelling.write(ticks).item())
        text = str(self.clock.column(ticks).cast(pl.String).item())
        return re.sub(r"\.0+\b", "", text)

    def ticks_of(self, column: pl.Series, name: str) -> tuple[Ints, Flags]:
        """Another frame's times on this clock, and whether each falls on a whole tick."""
        found = list(readings(column, name, like=self))
        if not found:
            raise InputError(
                f"{name} holds {column.dtype} values such as {column[0]!r}, which cannot be "
                f"compared with the history's {'numbers' if self.is_number else 'dates'}"
            )
        other, ticks = found[0]
        if any(not alike(found[0], reading) for reading in found[1:]):
            raise day_or_month_error(name, column, "spell it as the history does")
        ticks = ticks.astype(np.int64, copy=False)
        if self.is_number:
            return ticks, np.ones(len(ticks), dtype=np.bool_)
        if other.clock.unit != "day" and other._is_absolute != self._is_absolute:
            raise InputError(
                f"{name} has {'a' if other._is_absolute else 'no'} time zone, unlike the history; "
                "give both the same with dt.replace_time_zone"
            )
        by_wall = not other._is_absolute or bool(self.spelling and self.spelling.keeps_wall_time)
        ticks = other.clock.to_wall(ticks) if by_wall else ticks - other._offset_ticks
        theirs, ours = other.clock.tick_ns, self.clock.tick_ns
        if theirs >= ours:
            exact = np.abs(ticks) <= self.limits[1] // (theirs // ours)
            ticks = np.where(exact, ticks, 0) * (theirs // ours)
        else:
            ticks, rest = np.divmod(ticks, ours // theirs)
            exact = rest == 0
        return self.clock.from_wall(ticks) if by_wall else ticks + self._offset_ticks, exact

    @property
    def _is_absolute(self) -> bool:
        return self.clock.zone is not None or bool(self.spelling and self.spelling.offset)

    @property
    def _offset_ticks(self) -> int:
        return self.spelling.offset_ticks if self.spelling else 0

    def to_json(self) -> dict[str, Any]:
        spelling = self.spelling and asdict(self.spelling)
        return {"dtype": dtype_to_json(self.dtype), "spelling": spelling}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> TimeFormat:
        dtype = written_dtype(dtype_from_json(saved["dtype"]), "the time column")
        if saved["spelling"] is None:
            return cls(dtype)
        spelling = Spelling(**saved["spelling"])
        as_integer = dtype.is_numeric() and spelling in [Spelling(p) for p, _, _ in _INTEGER_DATES]
        if not (is_text(dtype) or as_integer):
            raise ValueError(f"{dtype} times cannot be spelt {spelling.pattern!r}")
        restored = cls(dtype, spelling)
        restored.write(np.zeros(1, dtype=np.int64))
        return restored


Reading = tuple[TimeFormat, Ints]


def written_dtype(dtype: pl.DataType, name: str) -> pl.DataType:
    """The type in which times come back: their own, unless it is closed to new values."""
    if isinstance(dtype, pl.Enum | pl.Null):
        return pl.String()
    if is_text(dtype) or dtype.is_integer() or dtype.is_float() or dtype in (pl.Date, pl.Datetime):
        return dtype
    raise InputError(f"{name} is {dtype}; it must hold dates, datetimes, whole numbers or text")


def readings(column: pl.Series, name: str, like: TimeFormat | None = None) -> Iterator[Reading]:
    """Each way to read a column without nulls, the plainest first.

    With `like`, only readings of its kind, numbers or dates, and only its spelling if that fits.
    """
    dtype = written_dtype(column.dtype, name)
    wants_dates = like is None or not like.is_number
    wants_numbers = like is None or like.is_number
    if dtype.is_temporal():
        if wants_dates:
            yield TimeFormat(dtype), column.to_physical().to_numpy()
        return
    if is_text(dtype):
        texts, index = _distinct_texts(column)
        numbers = texts.cast(pl.Int64, strict=False)
        if numbers.has_nulls():
            if wants_dates:
                for spelling, ticks in _text_dates(texts, name, like):
                    yield TimeFormat(dtype, spelling), ticks[index]
            return
        column = numbers.gather(index)
    whole = _whole_numbers(column, name)
    if wants_numbers:
        yield TimeFormat(dtype), whole
    if wants_dates:
        for spelling, ticks in _integer_dates(whole, like):
            yield TimeFormat(dtype, spelling), ticks


def alike(one: Reading, other: Reading) -> bool:
    """Whether two readings agree on the order of day and month, or it makes no difference."""
    first, second = one[0].spelling, other[0].spelling
    if first is None or second is None or first.pattern == second.pattern:
        return True
    by_day = all("%d" in spelling.pattern.replace("-", "") for spelling in (first, second))
    return not by_day or np.array_equal(one[1], other[1])


def day_or_month_error(name: str, column: pl.Series, remedy: str) -> InputError:
    return InputError(
        f"{name} is ambiguous: {column[-1]!r} and the rest can be read day first or month first; "
        f'{remedy}, or parse the column yourself, as in str.to_date("%d/%m/%Y")'
    )


def serial_advice(numbers: Ints) -> str:
    if not _SERIALS[0] <= numbers.min() <= numbers.max() <= _SERIALS[1]:
        return ""
    return (
        " These look like a spreadsheet's serial day numbers; if so, make dates of them with "
        "pl.date(1899, 12, 30) + pl.duration(days=time), or times with "
        "pl.datetime(1899, 12, 30) + pl.duration(seconds=(time * 86400).round())."
    )


def _distinct_texts(column: pl.Series) -> tuple[pl.Series, Ints]:
    """Sorted, so that the example that suggests a spelling does not depend on the row order."""
    distinct, index = factorize(column)
    texts = distinct.cast(pl.String).str.replace_all(r"\s+", " ").str.strip_chars()
    order = texts.arg_sort()
    return texts.gather(order), order.to_numpy().argsort().take(index)


def _text_dates(
    texts: pl.Series, name: str, like: TimeFormat | None
) -> list[tuple[Spelling, Ints]]:
    if like is not None and like.spelling is not None:
        ticks, valid = like.spelling.read(texts)
        if valid.all():
            return [(like.spelling, ticks)]
    tried = [(spelling, *spelling.read(texts)) for spelling in spellings_of(texts)]
    if found := [(spelling, ticks) for spelling, ticks, valid in tried if valid.all()]:
        return found
    understood = texts.cast(pl.Int64, strict=False).is_not_null().to_numpy()
    understood = max([understood, *(valid for _, _, valid in tried)], key=np.count_nonzero)
    unread = ", ".join(f"{text!r:.60}" for text in texts.filter(~understood).head(3))
    example = f" spelt like {texts.filter(understood)[0]!r}" if understood.any() else ""
    raise InputError(
        f"{name} holds {unread}, which cannot be read as a time{example}; correct or remove "
        "those rows, or parse the column yourself with str.to_date or str.to_datetime"
    )


def _whole_numbers(column: pl.Series, name: str) -> Ints:
    whole = column.cast(pl.Int64, strict=False)
    if whole.has_nulls() or (column.dtype.is_float() and not (whole == column).all()):
        odd = column.filter(whole.ne_missing(column))
        raise InputError(
            f"{name} holds {odd[0]!r}, but numeric times must be whole numbers of at most 64 "
            "bits; convert the column to dates, or number the steps."
            + serial_advice(column.to_numpy())
        )
    return whole.to_numpy()


def _integer_dates(numbers: Ints, like: TimeFormat | None) -> list[tuple[Spelling, Ints]]:
    low, high = numbers.min(), numbers.max()
    spellings = [Spelling(p) for p, first, last in _INTEGER_DATES if first <= low and high <= last]
    if like is None:
        # Years are evenly spaced as they are, so only a frequency makes dates of them.
        spellings = [spelling for spelling in spellings if spelling.pattern != "%Y"]
    elif like.spelling in spellings:
        spellings = [like.spelling]
    if not spellings:
        return []
    distinct = pl.Series(numbers).unique().sort()
    tried = [(spelling, *spelling.read(distinct.cast(pl.String))) for spelling in spellings]
    return [
        (spelling, days[np.searchsorted(distinct.to_numpy(), numbers)])
        for spelling, days, valid in tried
        if valid.all()
    ]
