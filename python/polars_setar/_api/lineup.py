"""The models of one call, each with the columns that it fills."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import polars as pl

from polars_setar._data.frames.notes import Notes
from polars_setar._data.frames.output import Request
from polars_setar._data.frames.rows import Rows
from polars_setar._data.frames.spec import DataSpec
from polars_setar._errors import InputError
from polars_setar._models.options import Model, SeasonalNaive
from polars_setar._outside.blend import Blend
from polars_setar._outside.resolving import AnyModel, checked_any, is_summed, leaves_of
from polars_setar._outside.task import OutsideModel
from polars_setar._pipeline.ignoring import spec_for

Models = AnyModel | Mapping[str, AnyModel | None] | None

# It is never trained. An outside model's series, notes and horizon are laid out as for this one.
STAND_IN = SeasonalNaive(season_length=1)


@dataclass(frozen=True)
class Entry:
    given: AnyModel
    request: Request
    """Its alias is the model's name."""

    @property
    def model(self) -> Model:
        """For the calls that take only this package's own models."""
        assert isinstance(self.given, Model), "the caller has checked"
        return self.given

    def view_of(self, rows: Rows) -> Rows:
        picking = self.request.overrides.labels if self.request.overrides else ()
        return replace(rows, spec=spec_for(self.model, rows.spec, picking))

    def carrier(self, spec: DataSpec) -> Model | None:
        """The one of our models whose totals and intervals are this entry's, if there is one."""
        if isinstance(self.given, Blend) and is_summed(spec, self.request):
            first = next(iter(self.given.models.values()))
            return first if isinstance(first, Model) else None
        return self.given if isinstance(self.given, Model) else None


def view_for(model: Model, rows: Rows) -> Rows:
    """The rows as this model reads them."""
    return replace(rows, spec=spec_for(model, rows.spec))


def outside_view(rows: Rows) -> Rows:
    """The rows for `STAND_IN`, with the static columns that overrides and groups may name."""
    spec = replace(rows.spec, covariates=(), past_covariates=(), calendar=(), holidays=None)
    return replace(rows, spec=replace(spec, censored_col=None))


@dataclass(frozen=True)
class Lineup:
    entries: tuple[Entry, ...]
    is_named: bool
    """Whether the models came as a dict."""

    @classmethod
    def checked(cls, model: object, spec: DataSpec, request: Request) -> Lineup:
        if isinstance(model, list | tuple):
            raise InputError(
                "several models must come as a dict that names them, as in "
                'model={"setar": AutoSetar(), "naive": SeasonalNaive()}'
            )
        if not isinstance(model, Mapping):
            return cls((Entry(checked_any(model, spec, request), request),), is_named=False)
        if not model:
            raise InputError("model is an empty dict; name at least one model")
        if request.alias != "forecast":
            raise InputError(
                f"alias={request.alias!r} cannot go with a dict of models, whose keys name the "
                "forecast columns"
            )
        entries = [_named_entry(name, options, spec, request) for name, options in model.items()]
        return cls(tuple(entries), is_named=True)

    @property
    def names(self) -> list[str]:
        """The columns of all the models."""
        return [name for entry in self.entries for name in entry.request.names]

    @property
    def has_outside(self) -> bool:
        """Whether any model, in a blend or not, forecasts from frames."""
        leaves = (leaf for entry in self.entries for leaf in leaves_of(entry.given))
        return any(isinstance(leaf, OutsideModel) for leaf in leaves)

    def own_models(self, spec: DataSpec) -> list[Model]:
        """Those to train, each once."""
        found: list[Model] = []
        for entry in self.entries:
            for model in (entry.carrier(spec), *leaves_of(entry.given)):
                if isinstance(model, Model) and model not in found:
                    found.append(model)
        return found

    def schema(self, leading: dict[str, pl.DataType], target_col: str) -> dict[str, pl.DataType]:
        if not self.is_named:
            return self.entries[0].request.schema(leading)
        leading = self.entries[0].request.with_n_steps(leading)
        taken = {*leading, target_col}
        for entry in self.entries:
            if clashes := taken.intersection(entry.request.names):
                raise InputError(
                    f"the model named {entry.request.alias!r} clashes with the column "
                    f"{min(clashes)!r}; give the model another name"
                )
            taken.update(entry.request.names)
        return leading | dict.fromkeys(self.names, pl.Float64())

    def check_size(self, rows: Rows, n_windows: int, n_groups: int) -> None:
        request = self.entries[0].request
        n_other_columns = len(rows.spec.features) + len(self.names) - len(request.names)
        request.check_size(len(rows.ids), n_other_columns, n_windows, n_groups)


def merged_notes(of_each_model: list[Notes]) -> Notes:
    """For the call's one warning."""
    merged = Notes.none(len(of_each_model[0].bits))
    for notes in of_each_model:
        merged.update(notes)
    remarks = [remark for notes in of_each_model for remark in notes.remarks]
    merged.remarks = list(dict.fromkeys(remarks))
    return merged


def _named_entry(name: object, model: object, spec: DataSpec, request: Request) -> Entry:
    if not isinstance(name, str) or not name:
        raise InputError(f"a model's name must be a column name, got {name!r:.80}")
    try:
        options = checked_any(model, spec, request)
    except InputError as error:
        raise InputError(f"for the model named {name!r}, {error}") from None
    return Entry(options, replace(request, alias=name))
