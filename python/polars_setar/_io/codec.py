"""Dataclasses to JSON and arrays, and back under the check of their type hints.

So a new member, or a new setting of one, is saved without a line of its own here.
"""

from __future__ import annotations

import inspect
import types
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from polars_setar._checks import whole_number
from polars_setar._data.panel import Arrays

T = TypeVar("T")

_CLASS = "class"
# Far above any count, lag or date, and far enough below 64 bits that a kernel can multiply by it.
_LARGEST_WHOLE = 2**40
_hints = cache(get_type_hints)


def encode(value: Any, path: str, arrays: Arrays) -> Any:
    """Arrays go into `arrays` under their path, which stands for them in the JSON."""
    if isinstance(value, np.ndarray):
        arrays[path] = value
        return path
    if isinstance(value, tuple):
        return [encode(item, f"{path}/{at}", arrays) for at, item in enumerate(value)]
    if not is_dataclass(value):
        return value.item() if isinstance(value, np.generic) else value
    names = [field.name for field in fields(value)]
    saved = {name: encode(getattr(value, name), f"{path}/{name}", arrays) for name in names}
    kind = None if "kind" in names else getattr(value, "kind", None)
    return saved if kind is None else {_CLASS: kind, **saved}


def decode(kind: type[T], saved: Any, arrays: Arrays) -> T:
    """Raises TypeError, ValueError or KeyError for anything of another form."""
    return cast(T, _decode(kind, saved, arrays))


def _decode(hint: Any, saved: Any, arrays: Arrays) -> Any:
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, types.UnionType):
        if saved is None and types.NoneType in parts:
            return None
        *others, last = (part for part in parts if part is not types.NoneType)
        for part in others:
            try:
                return _decode(part, saved, arrays)
            except (TypeError, ValueError):
                if isinstance(saved, dict) and saved.get(_CLASS) == getattr(part, "kind", ""):
                    raise
        return _decode(last, saved, arrays)
    if origin is Literal:
        return parts[parts.index(saved)]
    if origin is np.ndarray or origin is NDArray:
        # In recent NumPys `NDArray` stays an alias, whose one argument is the element's type.
        element = get_args(parts[1])[0] if origin is np.ndarray else parts[0]
        if arrays[saved].dtype != element:
            raise TypeError(f"the array {saved!r} has the wrong type")
        return arrays[saved]
    if origin is tuple:
        items = _exactly(list, saved)
        hints = parts[:1] * len(items) if parts[-1] is ... else parts
        return tuple(_decode(h, item, arrays) for h, item in zip(hints, items, strict=True))
    if is_dataclass(hint):
        return _decode_class(cast(type, hint), dict(_exactly(dict, saved)), arrays)
    value = float(saved) if hint is float and type(saved) is int else _exactly(hint, saved)
    if hint in (int, float) and not abs(value) < (_LARGEST_WHOLE if hint is int else np.inf):
        raise ValueError(f"the number {value} is out of range")
    return value


def _decode_class(kind: type, saved: dict[str, Any], arrays: Arrays) -> Any:
    if inspect.isabstract(kind):
        known = {getattr(sub, "kind", None): sub for sub in _descendants(kind)}
        if (name := _exactly(str, saved[_CLASS])) not in known:
            raise ValueError(f"{name!r} is no kind of {kind.__name__.lower()} that is installed")
        kind = known[name]
    if saved.pop(_CLASS, None) not in (None, getattr(kind, "kind", None)):
        raise TypeError(f"expected {kind.__name__}")
    # A default must never stand in for a saved setting, since defaults are free to change.
    hints = _hints(kind)
    values = {
        f.name: _decode_field(f.name, hints[f.name], saved.pop(f.name), arrays)
        for f in fields(kind)
    }
    if saved:
        raise ValueError(f"{kind.__name__} has no setting {min(saved)!r}")
    return kind(**values)


def _decode_field(name: str, hint: Any, saved: Any, arrays: Arrays) -> Any:
    """A seed is the one whole number that may fill 64 bits."""
    if name == "seed" and type(saved) is int:
        return whole_number(name, saved, 0, 2**64 - 1)
    return _decode(hint, saved, arrays)


def _descendants(kind: type) -> Iterator[type]:
    sub: type
    for sub in kind.__subclasses__():
        yield sub
        yield from _descendants(sub)


def _exactly(kind: type[T], value: object) -> T:
    if type(value) is not kind:
        raise TypeError(f"expected {kind.__name__}, found {type(value).__name__}")
    return value
