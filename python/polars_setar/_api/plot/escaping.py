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


def literal(value: Any) -> str:
    """As JSON, which for text and lists of text is a Vega expression too."""
    return _TAG_OPENING.sub(r"\\u003c", json.dumps(value))


def _has_tag(value: Any) -> bool:
    return _TAG_OPENING.search(json.dumps(value)) is not None


def text(value: str | list[str]) -> Any:
    """For a property that takes an expression, such as a title or a scale's domain."""
    return {"expr": literal(value)} if _has_tag(value) else value


def inline_data(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Values given inline are not subject to Altair's limit on the rows of a frame."""
    if _has_tag(rows):
        return {"values": literal(rows), "format": {"type": "json"}}
    return {"values": rows}


def axis_title(name: str) -> str:
    """An axis takes no expression for its title, so a character of no width breaks each tag."""
    return _TAG_OPENING.sub("<" + _WORD_JOINER, name)
