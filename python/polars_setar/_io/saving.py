"""A trained model as bytes, and the checks on the way back."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any, get_args

import numpy as np
import polars as pl

# Importing the classes of older formats is what lets the codec find them.
from polars_setar import _compat  # noqa: F401
from polars_setar._checks import require
from polars_setar._data.frames.kept import KeptRows
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.notes import ALL_NOTES, Counts, Notes
from polars_setar._data.frames.state import SeriesState, whole_array
from polars_setar._data.panel import Arrays, Panel
from polars_setar._errors import ModelFileError, SetarError
from polars_setar._io import model_file, patches
from polars_setar._io.codec import decode, encode
from polars_setar._io.migrations import migrate
from polars_setar._limits import MAX_MAGNITUDE
from polars_setar._models.anomalies import KINDS, Anomalies
from polars_setar._models.direct import DirectTrees
from polars_setar._models.options import Model
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.totals import summed_infos
from polars_setar._pipeline.trained import Memory, SeriesEnds, SeriesReport, Trained
from polars_setar._predict.forecaster import Forecaster
from polars_setar._predict.past import Past

_MODEL_TYPES = {kind.__name__: kind for kind in get_args(Model)}
# What reading a header or an array of the wrong form can raise.
_MALFORMED = (
    ValueError,
    SetarError,
    LookupError,
    TypeError,
    AttributeError,
    ArithmeticError,
    RecursionError,
    pl.exceptions.PolarsError,
)


def to_bytes(trained: Trained) -> bytes:
    origins, state, report, anomalies, group_origins, memory, steps_since_fit = trained.series
    ids, series_arrays = state.dump()
    sections = {
        "origins": origins.arrays,
        "group_origins": group_origins.arrays if group_origins else {},
        "series": series_arrays,
        "anomalies": vars(anomalies),
        "report": {**vars(report.counts), "notes": report.notes.bits},
        "kept": memory.rows.dump(trained.layout) if memory else {},
        "past": vars(memory.past) if memory else {},
        "updates": {} if steps_since_fit is None else {"n_steps": steps_since_fit},
    }
    arrays = {f"{s}/{name}": a for s, named in sections.items() for name, a in named.items()}
    header = {
        "model": {"type": type(trained.model).__name__, "options": asdict(trained.model)},
        "layout": trained.layout.to_json(),
        "ids": ids,
        "forecaster": encode(trained.forecaster, "forecaster", arrays),
        "patches": patches.patch(arrays),
    }
    return model_file.pack(header, arrays)


def from_bytes(data: bytes) -> Trained:
    try:
        version, header, arrays = model_file.unpack(data)
        migrate(version, header, arrays)
        return _restore(header, arrays)
    except ModelFileError:
        raise
    except _MALFORMED as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise ModelFileError(f"its content is not a sound model: {reason:.300}") from error


def _restore(header: dict[str, Any], arrays: Arrays) -> Trained:
    def section(name: str) -> Arrays:
        parted = ((*key.partition("/"), array) for key, array in arrays.items())
        return {rest: array for first, _, rest, array in parted if first == name}

    model = _MODEL_TYPES[header["model"]["type"]](**header["model"]["options"])
    layout = Layout.from_json(header["layout"])
    state = SeriesState.restore(header["ids"], section("series"), layout)
    forecaster = decode(Forecaster, header["forecaster"], arrays)
    require(forecaster.infos == layout.infos, "the list of columns")
    require(forecaster.bounding.bounds == model.bounds, "the bounds")
    forecaster.check()
    reaches = [each.design.reach for each in forecaster.members if isinstance(each, DirectTrees)]
    patches.unpatch(arrays, header["patches"], max([forecaster.reach, *reaches]))
    n_series, report = len(state.ids), section("report")
    names = ("n_values", "n_windows", "n_missing")
    counts = Counts(*(whole_array(report, name, n_series, 0, 2**63 - 1) for name in names))
    notes = Notes(whole_array(report, "notes", n_series, 0, ALL_NOTES))
    origins = _origins(section("origins"), forecaster, n_series)
    group_origins, totals = None, forecaster.totals
    require(bool(totals) == bool(layout.spec.hierarchy), "the hierarchy")
    if totals:
        require(totals.infos == tuple(summed_infos(layout.infos).values()), "the groups' columns")
        require(state.has_values.any(), "the list of series")
        n_groups = len(state.groups(layout.spec, state.has_values))
        group_origins = _origins(section("group_origins"), totals, n_groups)
    memory = None
    if forecaster.kept_steps:
        kept = KeptRows.restore(section("kept"), layout, state)
        memory = Memory(kept, Past.restore(section("past"), forecaster, n_series))
    updates = section("updates")
    steps_since_fit = whole_array(updates, "n_steps", n_series, 0, 2**62) if updates else None
    series = SeriesEnds(
        origins,
        state,
        SeriesReport(state.ids, counts, notes),
        _anomalies(section("anomalies"), layout, n_series),
        group_origins,
        memory,
        steps_since_fit,
    )
    return Trained(model, layout, forecaster, series)


def _origins(arrays: Arrays, forecaster: Forecaster, n_series: int) -> Origins:
    # A panel of no series shows what the arrays' types and shapes must be.
    forms = forecaster.start(Panel.empty(forecaster.infos), Runtime(1, False))[0].arrays
    for name, form in forms.items():
        array = arrays[name]
        fits = array.dtype == form.dtype and array.shape == (n_series, *form.shape[1:])
        require(fits, f"the type or shape of the series' {name}")
        require(not (np.abs(array) > 4 * MAX_MAGNITUDE).any(), f"a value of the series' {name}")
    origins = Origins.from_arrays({name: arrays[name] for name in forms})
    require((origins.lengths >= 0).all(), "a series' length")
    require(not np.isnan(origins.tails[origins.lengths > 0]).any(), "a series' latest values")
    require((origins.extents[:, 0] <= origins.extents[:, 1]).all(), "a series' range")
    require(np.isin(origins.patterns[:, 0], np.arange(forecaster.reach + 1)).all(), "a pattern")
    return origins


def _anomalies(arrays: Arrays, layout: Layout, n_series: int) -> Anomalies:
    length = len(arrays["series"])
    numbers = [arrays["values"], arrays["expected"]]
    require(all(a.dtype == np.float64 and a.shape == (length,) for a in numbers), "an anomaly")
    return Anomalies(
        whole_array(arrays, "series", length, 0, n_series - 1),
        whole_array(arrays, "ticks", length, *layout.timeline.format.limits),
        arrays["values"],
        arrays["expected"],
        whole_array(arrays, "kinds", length, 0, len(KINDS) - 1),
    )
