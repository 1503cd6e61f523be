"""What was done about untidy series: the report, and the one warning that sums it up."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
import polars as pl

from polars_setar._data.frames.ids import Ids
from polars_setar._data.panel import Flags, Ints
from polars_setar._errors import SetarWarning


class Note(IntEnum):
    """Model files store these bits, so they keep their values."""

    EMPTY = 1
    SHORT = 2
    HOLES = 4
    FILLED = 8
    NULL_COVARIATE = 16
    UNSEEN_LEVEL = 32
    HELD = 64
    LEFT_OUT = 128
    UNSCORED = 256
    NO_SCALE = 512
    NO_WINDOW = 1024
    LEADING_NULLS = 2048
    TRAILING_NULLS = 4096
    LOOKALIKE = 8192
    OVERFLOW = 16384
    NO_FORECAST = 32768
    EMPTY_COVARIATE = 65536
    PAST_HOLIDAYS = 1 << 17
    FAR_OUTSIDE = 1 << 18
    SET_ASIDE = 1 << 19
    SHIFTED = 1 << 20
    UPSET = 1 << 21
    INCOMPLETE = 1 << 22
    EXACT = 1 << 23
    CLOSED = 1 << 24
    NEW_HOLIDAY = 1 << 25
    LATE = 1 << 26


_WORDING = {
    Note.LOOKALIKE: "an id that differs from another only in spaces or case, kept as a series "
    "of its own",
    Note.EMPTY: "no values, so null forecasts",
    Note.SHORT: "too short for the lags, so padded to forecast",
    Note.LATE: "no value at the latest time of the others, so its last steps are missing",
    Note.HOLES: "gaps or missing values, whose windows were skipped",
    Note.FILLED: "gaps or missing values, which were filled",
    Note.NULL_COVARIATE: "rows with a null covariate, which were skipped in training",
    Note.EMPTY_COVARIATE: "a covariate that is null throughout, which was ignored",
    Note.UNSEEN_LEVEL: "a category unseen in training, so given no effect of its own",
    Note.HELD: 'forecasts held in range by bounds="auto"',
    Note.OVERFLOW: "unbounded forecasts that overflowed, to infinity or null",
    Note.LEFT_OUT: "left out of a window, being too short or lacking recent values or covariates",
    Note.UNSCORED: "forecast times with no actual value, which were left out",
    Note.NO_FORECAST: "null forecasts, which were left out",
    Note.NO_SCALE: "no history to scale by, so a null mase",
    Note.NO_WINDOW: "too short for the lags, so no complete window",
    Note.PAST_HOLIDAYS: "a horizon that runs past the known holidays; pass more in holidays",
    Note.NEW_HOLIDAY: "a holiday in the horizon that has no earlier date, so nothing to learn from",
    Note.FAR_OUTSIDE: "a covariate far outside the values seen in training",
    Note.UPSET: "latest values far from the usual, which were not taken at face value; "
    "anomalies() lists them, and robust=False keeps them",
    Note.INCOMPLETE: "a last period that looks incomplete",
    Note.SET_ASIDE: "anomalies that were set aside",
    Note.SHIFTED: "a change of level that was followed",
    Note.EXACT: "an exact pattern, which was continued",
    Note.CLOSED: "times of the week that hardly ever have a value, forecast as closed",
    Note.LEADING_NULLS: "starts at its first value",
    Note.TRAILING_NULLS: "ends at its last value",
}
ALL_NOTES = sum(Note)
# Rows without a value at either end hold nothing to drop or change, so they raise no warning.
_WARNED = ALL_NOTES - Note.LEADING_NULLS - Note.TRAILING_NULLS
# Nearly every real panel has these, and a warning that always comes is never read.
_WARNED -= Note.SET_ASIDE + Note.SHIFTED + Note.EXACT + Note.INCOMPLETE
# For the same reason, upsets are warned of only once they touch this share of the series.
_MANY_UPSETS = 0.05


@dataclass
class Notes:
    """The notes on each series, gathered over one call."""

    bits: Ints
    details: dict[Note, list[str]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    """Sentences about the call as a whole."""

    @classmethod
    def none(cls, n_series: int) -> Notes:
        return cls(np.zeros(n_series, dtype=np.int64))

    def add(self, note: Note, series: Flags | Ints, detail: str | None = None) -> None:
        self.bits[series] |= int(note)
        if detail is not None and detail not in self.details.setdefault(note, []):
            self.details[note].append(detail)

    def update(self, other: Notes) -> None:
        self.bits |= other.bits
        self.remarks = other.remarks or self.remarks
        for note, details in other.details.items():
            self.details[note] = list(dict.fromkeys(self.details.get(note, []) + details))

    def warn(self, ids: Ids, counts: Callable[[], Counts | None] = lambda: None) -> None:
        """Raise the call's one warning, if there is anything to say."""
        warned = _WARNED
        if np.count_nonzero(self.bits & Note.UPSET) < _MANY_UPSETS * len(self.bits):
            warned -= Note.UPSET
        affected = np.flatnonzero(self.bits & warned)
        if not len(affected) and not self.remarks:
            return
        lines = []
        for note, wording in _WORDING.items():
            if note & warned and len(series := np.flatnonzero(self.bits & int(note))):
                details = ", ".join(self.details.get(note, [])[:3])
                lines.append(f"{ids.describe_some(series)}: {wording}{details and f' ({details})'}")
        message = ". ".join(line[0].upper() + line[1:] for line in lines + self.remarks)
        message += ". This warning's .report lists the series." if lines else "."
        warn(SetarWarning(message, report(ids, counts(), self.bits, affected)))


@dataclass(frozen=True)
class Counts:
    n_values: Ints
    n_windows: Ints
    n_missing: Ints

    @classmethod
    def concat(cls, parts: Sequence[Counts]) -> Counts:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def report(ids: Ids, counts: Counts | None, bits: Ints, series: Ints) -> pl.DataFrame:
    kinds, kind_of = np.unique(bits[series], return_inverse=True)
    texts = [
        "; ".join(wording for note, wording in _WORDING.items() if kind & note) or None
        for kind in kinds.tolist()
    ]
    ours = {name: pl.Series(n[series]) for name, n in (vars(counts) if counts else {}).items()}
    ours["note"] = pl.Series(texts, dtype=pl.String).gather(kind_of)
    columns = ids.take(series)
    for name, column in ours.items():
        while name in columns:
            name += "_"
        columns[name] = column
    return pl.DataFrame(columns)


def warn(warning: SetarWarning) -> None:
    warnings.warn(warning, stacklevel=_callers_depth())


def _callers_depth() -> int:
    """The stack level of the user's code, past our frames and those of a Polars `collect`."""
    frame, depth = sys._getframe(1), 1
    ours = ("polars_setar", "polars", "contextlib")
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, depth = frame.f_back, depth + 1
    return depth
