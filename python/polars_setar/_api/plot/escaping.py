"""Users' names in a chart, spelt so that a web page cannot take them for markup.

Altair pastes a chart's JSON into a script element as it is, where `</script>` would end the
element. So the chart itself holds no tag, however it is later combined, saved or shown. Vega undoes
the escapes when it draws.
"""

from __future__ import annotations

import json
import re
from typing import Any

_TAG_OPENING = re.compile(r"<(?=[/!?a-zA-Z])")
_WORD_JOINER = "\u2060"
# Every JavaScript object has these properties, so Vega takes such a text for a name of its own.
_INHERITED = frozenset(
    [
        "constructor",
        "hasOwnProperty",
        "isPrototypeOf",
        "propertyIsEnumerable",
        "toLocaleString",
        "toString",
        "valueOf",
        "__proto__",
        "__defineGetter__",
        "__defineSetter__",
        "__lookupGetter__",
        "__lookupSetter__",
    ]
)


def _json(value: Any) -> str:
    return _TAG_OPENING.sub(r"\\u003c", json.dumps(value))


def literal(value: str | list[str]) -> str:
    """As a Vega expression."""
    if not isinstance(value, str):
        return f"[{', '.join(map(literal, value))}]"
    if value in _INHERITED:
        return f"({_json(value[:1])} + {_json(value[1:])})"
    return _json(value)


def _has_tag(value: Any) -> bool:
    return _TAG_OPENING.search(json.dumps(value)) is not None


def text(value: str | list[str]) -> Any:
    """For a property that takes an expression, such as a title or a scale's domain."""
    is_inherited = not _INHERITED.isdisjoint([value] if isinstance(value, str) else value)
    return {"expr": literal(value)} if is_inherited or _has_tag(value) else value


def inline_data(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Values given inline are not subject to Altair's limit on the rows of a frame."""
    if _has_tag(rows):
        return {"values": _json(rows), "format": {"type": "json"}}
    return {"values": rows}


def plain_text(name: str) -> str:
    """For an axis title or a subtitle, which take no expression. It adds characters of no width."""
    return _TAG_OPENING.sub("<" + _WORD_JOINER, name) + _WORD_JOINER * (name in _INHERITED)
