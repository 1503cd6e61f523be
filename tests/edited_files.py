"""Edits to a model file that keep its checksum valid, and what must hold of the result.

Nothing here knows a field or an array by name, so a newly saved class is covered as it is.
"""

import copy
from itertools import count

import numpy as np

import polars_setar as ps
from polars_setar._io import model_file
from tests.frame_helpers import quiet

WHOLE = [0, -1, 1, 2, 10**6, 2**31 - 1, 2**32, 2**63 - 1, 2**63, 2**64 - 1, -(2**63)]
REAL = [0.0, -1.0, 0.5, 1e-300, 1e6, 1e100, 1e308, -1e308, float("inf"), float("nan")]
OTHER = [None, True, 7, 0.5, "", "x", "%", [], [0], {}]


def places_in(node, path=()):
    """The path to every value in a header."""
    for key in node if isinstance(node, dict) else range(len(node)):
        yield (*path, key)
        if isinstance(node[key], dict | list):
            yield from places_in(node[key], (*path, key))


def value_at(header, path):
    for key in path:
        header = header[key]
    return header


def fields_of(header):
    """The places of each field. The many regressors of a member, for one, share their fields."""
    fields = {}
    for path in places_in(header):
        if path[0] != "arrays":
            name = tuple("" if isinstance(key, int) else key for key in path)
            fields.setdefault((name, type(value_at(header, path))), []).append(path)
    return list(fields.values())


def absurd_values(value, words):
    """`words` are the texts in the header, so that a kind, a column or an array becomes another."""
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [*WHOLE, value + 1]
    if isinstance(value, float):
        return REAL
    if isinstance(value, str):
        return words
    if isinstance(value, list):
        return [[], value[1:], value + value[-1:], value[::-1]]
    return OTHER


def edited_array(array, random):
    if not array.size or random.random() < 0.2:
        rows = np.atleast_1d(array)
        forms = [rows[:0], rows[1:], np.concatenate([rows, rows]), rows[..., 1:], rows[None]]
        forms += [rows.reshape(-1), np.ones(3, array.dtype), np.array(1, array.dtype)]
        return forms[random.integers(len(forms))]
    values = REAL if array.dtype == np.float64 else WHOLE
    value, edited = values[random.integers(len(values))], array.copy()
    if array.dtype != np.float64:
        value = np.array(value % 2**64, np.uint64).view(array.dtype)
    edited.flat[random.integers(array.size) if random.random() < 0.5 else slice(None)] = value
    return edited


def edits_of(data, random):
    """Endless rounds, each of which edits every field and every array once: (what, file)."""
    _, header, arrays = model_file.unpack(data)
    texts = (value_at(header, path) for path in places_in(header))
    words, fields = sorted({text for text in texts if isinstance(text, str)}), fields_of(header)

    def one_round():
        for places in fields:
            path, edited = places[random.integers(len(places))], copy.deepcopy(header)
            values = absurd_values(value_at(header, path), words)
            values = OTHER if random.random() < 0.1 else values
            value = value_at(edited, path[:-1])[path[-1]] = values[random.integers(len(values))]
            yield f"{path} = {value!r:.60}", model_file.pack(edited, arrays)
        for name, array in arrays.items():
            edited = edited_array(array, random)
            what = f"{name} = {edited.shape} {np.setdiff1d(edited, array)[:1]}"
            yield what, model_file.pack(header, arrays | {name: edited})

    return (one_round() for _ in count())


def extreme_whole_numbers(data):
    """Each field of whole numbers at each extreme, wherever it occurs: (what, file)."""
    _, header, arrays = model_file.unpack(data)
    for places in fields_of(header):
        for value in (0, -1, 2**39, 2**63) if type(value_at(header, places[0])) is int else ():
            edited = copy.deepcopy(header)
            for path in places:
                value_at(edited, path[:-1])[path[-1]] = value
            yield f"{places[0]} = {value}", model_file.pack(edited, arrays)


def is_loaded(path, history, future):
    """False if the file is refused. Otherwise each use of it must work, or refuse the data."""
    try:
        fitted = ps.load(path)
    except ps.ModelFileError:
        return False
    assert repr(fitted).startswith(type(fitted.model).__name__)
    assert fitted.leaves().height >= fitted.splits().height
    for table in (fitted.report, fitted.effects, fitted.anomalies, fitted.candidates):
        assert table().width
    uses = [
        lambda: fitted.forecast(3, level=80, future=future, n_threads=1),
        lambda: ps.forecast(history, fitted, 3, level=80, future=future, n_threads=1),
        lambda: fitted.sample_paths(3, 1, future=future, n_threads=1),
        # Without `kind`, so that the numbers come last here too.
        lambda: fitted.explain(3, future=future)[:, :-1],
    ]
    for use in uses:
        try:
            with quiet(), np.errstate(all="ignore"):
                result = use()
        except ps.InputError:
            continue
        assert result.height
        assert not result[:, -1].is_nan().any()
    return True
