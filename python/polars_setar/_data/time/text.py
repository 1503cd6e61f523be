"""Dates written as text: finding their spelling, reading them, and writing more in the same way."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from polars_setar._data.panel import Flags, Ints
from polars_setar._data.time.clock import Clock, month_start, weekday

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {"sept": 9} | {
    spelt: number for number, name in enumerate(_MONTHS, 1) for spelt in (name, name[:3])
}

# The order of a date's words (Y four digits, n one or two, b a month's name; Q, W and M
# themselves), and the fields that they may stand for.
_FIELD_ORDERS = {
    "Ynn": ["%Y %m %d"],
    "nnY": ["%d %m %Y", "%m %d %Y"],
    "nnn": ["%d %m %y", "%m %d %y"],
    "Ybn": ["%Y %b %d"],
    "nbY": ["%d %b %Y"],
    "nbn": ["%d %b %y"],
    "bnY": ["%b %d %Y"],
    "Yn": ["%Y %m"],
    "nY": ["%m %Y"],
    "Yb": ["%Y %b"],
    "bY": ["%b %Y"],
    "bn": ["%b %y"],
    "YMn": ["%Y M %m"],
    "YQn": ["%Y Q %q"],
    "QnY": ["Q %q %Y"],
    "YWn": ["%G W %V"],
}

_OFFSET = r" ?(?:Z|UTC|GMT|[+-][0-9]{2}(?::?[0-9]{2})?)"
_DATE_AND_TIME = re.compile(
    r"(?P<date>[0-9A-Za-z][-/., 0-9A-Za-z]{2,30}?)"
    r"(?:(?P<between>T|,? )[0-9]{1,2}:[0-9]{2}(?P<seconds>:[0-9]{2}(?:\.[0-9]{1,9})?)?"
    rf"(?P<half> ?[AaPp][Mm])?(?P<offset>{_OFFSET})?)?"
)
_DIRECTIVE = re.compile(r"(%-?[mdVHI]|%[YyGbBqMSpP]|%\.[369]f)")
_PATTERN = re.compile(rf"(?:{_DIRECTIVE.pattern}|[-/., :TQWM]){{1,60}}")
_FIELD_SHAPES = {
    **dict.fromkeys("YG", "[0-9]{4}"),
    **dict.fromkeys("yMS", "[0-9]{2}"),
    **dict.fromkeys("mdVHI", "[0-9]{1,2}"),
    "b": "[a-z]{3,9}",
    "q": "[1-4]",
    "p": "[ap]m",
}


@dataclass(frozen=True)
class Spelling:
    """A strftime pattern, and the UTC offset that follows it, if any.

    Text gives offsets but no zone, so times are kept on the wall clock of one offset. Values with
    another are moved to it, or with `keeps_wall_time` taken as they read, as whole days need.
    """

    pattern: str
    offset: str = ""
    keeps_wall_time: bool = False
    upper_case: bool = False

    def __post_init__(self) -> None:
        if not _PATTERN.fullmatch(self.pattern) or not re.fullmatch(f"({_OFFSET})?", self.offset):
            raise ValueError(f"unknown spelling of dates {self.pattern + self.offset!r:.80}")

    @property
    def clock(self) -> Clock:
        if "%M" not in self.pattern:
            return Clock("day")
        return Clock("ns" if "%.9f" in self.pattern else "us")

    @property
    def offset_ticks(self) -> int:
        return _offset_minutes(self.offset) * self.clock.ticks_per_day // 1440

    def write(self, ticks: Ints) -> pl.Series:
        text = self.clock.column(ticks).dt.to_string(self.pattern + self.offset)
        return text.str.to_uppercase() if self.upper_case else text

    def read(self, texts: pl.Series) -> tuple[Ints, Flags]:
        """The ticks of each text, and whether it is a real time in this spelling."""
        fields = self._fields(texts)
        days, valid = _days(fields)
        if self.clock.unit == "day":
            return days, valid
        hour, minute, second = (_number(fields, name, 0) for name in "HMS")
        if "I" in fields:
            on_dial = _number(fields, "I", 0)
            valid &= (on_dial >= 1) & (on_dial <= 12)
            afternoon = (fields["p"].str.to_lowercase() == "pm").fill_null(False).to_numpy()
            hour = on_dial % 12 + 12 * afternoon
        valid &= (hour < 24) & (minute < 60) & (second < 60)
        if self.offset and not self.keeps_wall_time:
            offsets = fields["z"].fill_null("Z")
            moves = {z: _offset_minutes(self.offset) - _offset_minutes(z) for z in offsets.unique()}
            minute = minute + offsets.replace_strict(moves, return_dtype=pl.Int64).to_numpy()
        per_second = 10**9 // self.clock.tick_ns
        valid &= np.abs(days) < 2**63 // self.clock.ticks_per_day - 2
        ticks = (((days * 24 + hour) * 60 + minute) * 60 + second) * per_second
        if "f" in fields:
            nanoseconds = fields["f"].fill_null("").str.pad_end(9, "0").cast(pl.Int64).to_numpy()
            ticks += nanoseconds // self.clock.tick_ns
        return ticks, valid

    def _fields(self, texts: pl.Series) -> dict[str, pl.Series]:
        digits_only = re.fullmatch("(%[YGmdVq])+", self.pattern)
        shape = ""
        for piece in _DIRECTIVE.split(self.pattern):
            if not piece.startswith("%"):
                shape += piece.replace(".", r"\.")
            elif piece[-1] != "f":
                name = piece[-1].lower() if piece[-1] in "BP" else piece[-1]
                width = _FIELD_SHAPES[name].replace("1,2", "2" if digits_only else "1,2")
                shape += f"(?P<{name}>{width})"
                if name == "S":
                    shape += r"(?:\.(?P<f>[0-9]{1,9}))?"
        if self.offset:
            shape += f"(?P<z>{_OFFSET})"
        return texts.str.extract_groups(f"(?i)^{shape}$").struct.unnest().to_dict()

    def _fitted_to(self, texts: pl.Series) -> list[Spelling]:
        """Settle what one example cannot show: padding, long names, fractions, offsets."""
        fields = {name: found.drop_nulls() for name, found in self._fields(texts).items()}
        pattern, upper_case = self.pattern, False
        bare = {n for n in "mdVHI" if n in fields and (fields[n].str.len_bytes() == 1).any()}
        for name in "mdVHI":
            like_its_partner = name in "md" and bool(bare & {"m", "d"})
            padded = name in fields and fields[name].str.starts_with("0").any()
            if (name in bare or like_its_partner) and not padded:
                pattern = pattern.replace(f"%{name}", f"%-{name}")
        if "b" in fields:
            names = fields["b"].unique().to_list()
            upper_case = all(name.isupper() for name in names)
            if any(len(name) > 3 and name.lower() in _MONTHS for name in names):
                pattern = pattern.replace("%b", "%B")
        if "f" in fields and len(fields["f"]):
            digits = int(fields["f"].str.len_bytes().to_numpy().max())
            pattern = pattern.replace("%S", f"%S%.{-(-digits // 3) * 3}f")
        spelling = replace(self, pattern=pattern, upper_case=upper_case)
        if not self.offset or fields["z"].n_unique() == 1:
            return [spelling]
        ticks, valid = spelling.read(texts)
        if not valid.all():
            return [spelling]
        spelling = replace(spelling, offset=fields["z"][int(ticks.argmax())].upper())
        return [spelling, replace(spelling, keeps_wall_time=True)]


def spellings_of(texts: pl.Series) -> list[Spelling]:
    """The ways to read `texts` that the first of them to look like a date suggests."""
    for example in texts.head(10):
        if guesses := _guesses(example):
            return [spelling for guess in guesses for spelling in guess._fitted_to(texts)]
    return []


def _guesses(example: str) -> list[Spelling]:
    parts = _DATE_AND_TIME.fullmatch(example)
    if parts is None:
        return []
    time = ""
    if parts["between"]:
        half = parts["half"] or ""
        time = parts["between"] + ("%I:%M" if half else "%H:%M")
        time += ":%S" if parts["seconds"] else ""
        time += half[:-2] + ("%P" if half.islower() else "%p") if half else ""
    pieces = re.split("([0-9]+|[A-Za-z]+)", parts["date"])
    guesses = []
    for order in _FIELD_ORDERS.get("".join(map(_word_kind, pieces[1::2])), []):
        pieces[1::2] = order.split()
        guesses.append(Spelling("".join(pieces) + time, parts["offset"] or ""))
    return guesses


def _word_kind(word: str) -> str:
    if word.isdigit():
        return {1: "n", 2: "n", 4: "Y"}.get(len(word), "?")
    if word.lower() in _MONTH_NUMBERS:
        return "b"
    return word.upper() if word.upper() in ("Q", "W", "M") else "?"


def _offset_minutes(offset: str) -> int:
    digits = re.sub("[^0-9]", "", offset).ljust(4, "0")
    return (-1 if "-" in offset else 1) * (60 * int(digits[:2]) + int(digits[2:]))


def _number(fields: dict[str, pl.Series], name: str, default: int) -> Ints:
    if name not in fields:
        return np.full(len(next(iter(fields.values()))), default, dtype=np.int64)
    return fields[name].cast(pl.Int64).fill_null(default).to_numpy()


def _days(fields: dict[str, pl.Series]) -> tuple[Ints, Flags]:
    matched = next(iter(fields.values())).is_not_null().to_numpy()
    if "G" in fields:
        january = 12 * (_number(fields, "G", 1970) - 1970)
        week = _number(fields, "V", 1)
        days = _first_iso_monday(january) + 7 * (week - 1)
        return days, matched & (week >= 1) & (days < _first_iso_monday(january + 12))
    year, month = _number(fields, "Y", 1970), _number(fields, "m", 1)
    if "y" in fields:
        year = (_number(fields, "y", 70) + 31) % 100 + 1969
    if "q" in fields:
        month = 3 * _number(fields, "q", 1) - 2
    if "b" in fields:
        names = fields["b"].str.to_lowercase()
        month = names.replace_strict(_MONTH_NUMBERS, default=0, return_dtype=pl.Int64).to_numpy()
    months = 12 * (year - 1970) + month - 1
    day = _number(fields, "d", 1)
    days = month_start(months) + day - 1
    real = (month >= 1) & (month <= 12) & (day >= 1) & (days < month_start(months + 1))
    return days, matched & real


def _first_iso_monday(january: Ints) -> Ints:
    fourth = month_start(january) + 3
    return fourth - weekday(fourth)
