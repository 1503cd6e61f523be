"""The text of a .tsf file, and the header that precedes its series."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

import polars as pl

from polars_setar._errors import InputError

_STEPS = {
    "minutely": (1, "m"),
    "half_hourly": (30, "m"),
    "hourly": (1, "h"),
    "daily": (1, "d"),
    "weekly": (7, "d"),
    "monthly": (1, "mo"),
    "quarterly": (3, "mo"),
    "yearly": (12, "mo"),
}
_COUNTED = re.compile(r"([1-9][0-9]{0,3})_(second|minute|hour|day|week|month)s?")
_UNITS = {"second": (1, "s"), "minute": (1, "m"), "hour": (1, "h")}
_UNITS |= {"day": (1, "d"), "week": (7, "d"), "month": (1, "mo")}
_TAGS = ("@relation", "@attribute", "@frequency", "@horizon", "@missing", "@equallength", "@data")
_KINDS = ("string", "numeric", "date")
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
# A run of carriage returns is tried only from its start, so that its cost stays linear.
_LINE_ENDING = re.compile(r"(?<!\r)\r*\n|\r")
_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True, kw_only=True)
class TsfHeader:
    """What a .tsf file says about itself. Whatever it leaves out is None.

    Attributes
    ----------
    relation
        The dataset's name.
    frequency
        In the archive's words, such as "monthly" or "half_hourly".
    horizon
        How many steps the dataset is meant to be forecast for.
    missing, equal_length
        Whether it claims to have missing values, and series all of one length.
    attributes
        The kind of each attribute, by name: "string", "numeric" or "date".
    """

    relation: str | None = None
    frequency: str | None = None
    horizon: int | None = None
    missing: bool | None = None
    equal_length: bool | None = None
    attributes: dict[str, str] = field(default_factory=dict)


def step_of(frequency: str) -> tuple[int, str]:
    """A count of one of Polars' units."""
    if counted := _COUNTED.fullmatch(frequency):
        size, unit = _UNITS[counted[2]]
        return int(counted[1]) * size, unit
    if frequency not in _STEPS:
        raise InputError(f"@frequency must be one of {', '.join(_STEPS)}, or like 5_minutes")
    return _STEPS[frequency]


def id_attribute(header: TsfHeader) -> str | None:
    return _attribute(header, "string", ("series_name", "unique_id"))


def start_attribute(header: TsfHeader) -> str | None:
    """The attribute that times count from. Without a frequency they cannot, so there is none."""
    return _attribute(header, "date", ("start_timestamp",)) if header.frequency else None


def _attribute(header: TsfHeader, kind: str, usual_names: tuple[str, ...]) -> str | None:
    usual = [name for name in usual_names if name in header.attributes]
    names = [name for name in [*usual, *header.attributes] if header.attributes[name] == kind]
    return names[0] if names else None


def decoded_lines(content: bytes, encoding: str | None) -> pl.Series:
    text = _decoded(content, encoding).lstrip("\ufeff").rstrip("\x1a")
    return pl.Series(_LINE_ENDING.split(text), dtype=pl.String).str.strip_chars()


def _decoded(content: bytes, encoding: str | None) -> str:
    marked = (name for marks, name in _BYTE_ORDER_MARKS.items() if content.startswith(marks))
    chosen = encoding or next(marked, None)
    if chosen is None and b"\0" in content[:200]:
        raise InputError(
            'line 1: this is not plain text; if it is UTF-16, pass encoding="utf-16-le" or '
            '"utf-16-be", and if it is an archive, unpack it'
        )
    _check_encoding(chosen or "utf-8")
    try:
        text = content.decode(chosen or "utf-8")
    except UnicodeDecodeError as error:
        if chosen is None:
            # As browsers do, keep the five bytes that Windows-1252 leaves undefined.
            legacy = {b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 160)}
            return content.removeprefix(codecs.BOM_UTF8).decode("latin-1").translate(legacy)
        line = len(_LINE_ENDING.split(content[: error.start].decode(chosen, "replace")))
        raise InputError(f"line {line}: not valid {chosen}; pass the file's encoding") from None
    if chosen and (half := _SURROGATE.search(text)):
        line = len(_LINE_ENDING.split(text[: half.start()]))
        raise InputError(f"line {line}: not valid {chosen}; pass the file's encoding")
    return text


def _check_encoding(encoding: str) -> None:
    try:
        b"\xff".decode(encoding, "replace")
        is_for_files = codecs.lookup(encoding).name != "punycode"
    except (LookupError, TypeError, ValueError):
        is_for_files = False
    if not is_for_files:
        raise InputError(f"encoding={encoding!r} is not a text encoding")


def parse_header(lines: pl.Series) -> tuple[TsfHeader, int]:
    """The header, and the number of its last line, `@data`."""
    fields: dict[str, Any] = {"attributes": {}}
    for number, line in enumerate(lines, start=1):
        if not line or line.startswith("#"):
            continue
        tag, *words = line.split()
        if tag.lower() == "@data" and not words:
            return TsfHeader(**fields), number
        try:
            _add_field(fields, tag.lower(), words)
        except InputError as error:
            raise InputError(f"line {number}: {error}, got {line[:60]!r}") from None
    raise InputError(f"line {len(lines)}: the file ends with no @data line")


def _add_field(fields: dict[str, Any], tag: str, words: list[str]) -> None:
    text = " ".join(words).lower()
    value: object
    match tag:
        case "@attribute":
            if len(words) != 2 or words[1].lower() not in _KINDS:
                raise InputError(f"@attribute takes a name and one of {', '.join(_KINDS)}")
            if words[0] in fields["attributes"]:
                raise InputError("each attribute needs a name of its own")
            fields["attributes"][words[0]] = words[1].lower()
            return
        case "@relation":
            value = " ".join(words)
        case "@frequency":
            step_of(text)
            value = text
        case "@horizon":
            if not re.fullmatch(r"0*[1-9][0-9]{0,8}", text):
                raise InputError("@horizon must be a positive whole number")
            value = int(text.lstrip("0"))
        case "@missing" | "@equallength":
            if text not in ("true", "false"):
                raise InputError(f"{tag} must be true or false")
            value = text == "true"
        # A near miss of a known tag is a typing error, which must not lose the frequency.
        case _ if tag.startswith("@") and not get_close_matches(tag, _TAGS, cutoff=0.85):
            return
        case _:
            raise InputError(
                "expected a # comment, @relation, @attribute, @frequency, @horizon, @missing, "
                "@equallength, or @data on a line of its own"
            )
    name = "equal_length" if tag == "@equallength" else tag[1:]
    if fields.setdefault(name, value) != value:
        raise InputError(f"{tag} contradicts an earlier line")
