"""A model's columns in a frame of forecasts, found by their names."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

from polars_setar._data.frames.columns import Schema
from polars_setar._data.frames.output import checked_alias
from polars_setar._errors import InputError


@dataclass(frozen=True)
class ModelColumns:
    alias: str
    """The point forecast."""
    intervals: dict[str, tuple[str, str]]
    """The low and high end, for each level such as "80"."""
    quantiles: dict[float, str]
    """For each share, the quantile or the end of an interval that has that share below it."""

    @classmethod
    def find(cls, schema: Schema, alias: str) -> ModelColumns:
        pattern = re.compile(re.escape(alias) + r"-(q|lo|hi)-(\d+(?:\.\d+)?)")
        intervals, quantiles = {}, {}
        for name in schema:
            if match := pattern.fullmatch(name):
                kind, label = match.groups()
                quantiles[_share_below(kind, float(label))] = name
                high_end = f"{alias}-hi-{label}"
                if kind == "lo" and high_end in schema:
                    intervals[label] = (name, high_end)
        return cls(alias, intervals, quantiles)

    @property
    def names(self) -> list[str]:
        ends = [name for interval in self.intervals.values() for name in interval]
        return list(dict.fromkeys([self.alias, *ends, *self.quantiles.values()]))


def checked_aliases(alias: object) -> list[str]:
    if isinstance(alias, str) or not isinstance(alias, Iterable):
        return [checked_alias(alias)]
    aliases = list(dict.fromkeys(checked_alias(name) for name in alias))
    if not aliases:
        raise InputError("alias is empty; name at least one forecast column")
    return aliases


def _share_below(kind: str, percent: float) -> float:
    """An interval of 80% runs from the quantile at 10% to the one at 90%."""
    if kind == "lo":
        percent = 50 - percent / 2
    elif kind == "hi":
        percent = 50 + percent / 2
    return round(percent, 8) / 100
