"""A trained model, and saving and loading it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from polars_setar._api.calls import public
from polars_setar._api.paths import PathRequest
from polars_setar._api.plot.effects import draw_effects
from polars_setar._api.plot.tree import plot_tree
from polars_setar._api.reading.anomalies import anomaly_table
from polars_setar._api.reading.choosing import Choice
from polars_setar._api.reading.effects import effect_table, effect_table_by
from polars_setar._api.reading.explaining import Question, explanation
from polars_setar._api.reading.monitoring import monitor_table
from polars_setar._api.reading.summary import summary
from polars_setar._api.reading.tables import Reading, candidates
from polars_setar._data.frames.holidays import HolidaysLike
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.notes import Notes, report
from polars_setar._data.frames.output import Level, Request, key_columns
from polars_setar._data.frames.overrides import Overrides
from polars_setar._errors import InputError, ModelFileError
from polars_setar._io import model_file
from polars_setar._io.saving import from_bytes, to_bytes
from polars_setar._models.options import Model
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.ignoring import unless_ignored
from polars_setar._pipeline.launching import check_can_lend
from polars_setar._pipeline.series import Series
from polars_setar._pipeline.steps import with_holidays
from polars_setar._pipeline.summing import check_summable
from polars_setar._pipeline.trained import Start, Trained
from polars_setar._pipeline.updating import updated

if TYPE_CHECKING:
    import altair as alt


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel:
    """A trained model, with the end of each training series. `fit` and `load` return one.

    It never changes, so threads can share it. It pickles in the format that `save` writes.

    Attributes
    ----------
    model
        The options that it was fitted with.
    """

    model: Model
    _trained: Trained

    @public
    def forecast(
        self,
        h: int,
        *,
        level: Level = None,
        quantiles: Level = None,
        future: pl.DataFrame | pl.LazyFrame | None = None,
        holidays: HolidaysLike = None,
        new_series: pl.DataFrame | pl.LazyFrame | None = None,
        overrides: pl.DataFrame | pl.LazyFrame | None = None,
        sum_by: str | int | None = None,
        to_date: bool = False,
        alias: str = "forecast",
        n_threads: int | None = None,
    ) -> pl.DataFrame:
        """Continue the training series for `h` steps. The arguments are as for `fit_forecast`.

        Examples
        --------
        >>> import polars_setar as ps
        >>> line = pl.DataFrame({"ds": range(20), "y": range(0, 40, 2)})
        >>> fitted = ps.fit(line, ps.SetarTree(lags=2), id_col=None)
        >>> fitted.forecast(2)["forecast"].round(6).to_list()
        [40.0, 42.0]
        """
        future, holidays = unless_ignored(self.model, future), unless_ignored(self.model, holidays)
        layout, remarks = with_holidays(self._trained.layout, holidays)
        spec = layout.spec
        changes = Overrides.checked(overrides, spec)
        request = Request.checked(h, level, quantiles, alias, sum_by, to_date, changes)
        check_summable(self._trained, request)
        check_can_lend(new_series, self.model, spec, self._trained.forecaster)
        keys = dict.fromkeys([*spec.labels, spec.time_col], pl.Null())
        request.schema(spec.output_keys(keys, {k: keys[k] for k in (*spec.id_col, spec.time_col)}))
        with self._series(layout, remarks, n_threads) as (series, runtime):
            return series.forecast(request, future, runtime, new_series)

    @public
    def sample_paths(
        self,
        h: int,
        n_paths: int = 100,
        *,
        future: pl.DataFrame | pl.LazyFrame | None = None,
        holidays: HolidaysLike = None,
        new_series: pl.DataFrame | pl.LazyFrame | None = None,
        overrides: pl.DataFrame | pl.LazyFrame | None = None,
        seed: int = 0,
        n_threads: int | None = None,
    ) -> pl.DataFrame:
        """Draw futures of the training series: the ids, the time, `path` and `forecast`.

        Errors go together over steps and between series as they did on held-out data, so a sum
        within each `path` has the spread that the real sum has.

        Examples
        --------
        >>> import polars_setar as ps
        >>> line = pl.DataFrame({"ds": range(20), "y": range(20)})
        >>> ps.fit(line, id_col=None).sample_paths(2, n_paths=2).rows()
        [(20, 0, 20.0), (21, 0, 21.0), (20, 1, 20.0), (21, 1, 21.0)]
        """
        future, holidays = unless_ignored(self.model, future), unless_ignored(self.model, holidays)
        request = PathRequest.checked(
            self._trained, h, n_paths, future, new_series, seed, overrides
        )
        with self._series(*with_holidays(self._trained.layout, holidays), n_threads) as (
            series,
            runtime,
        ):
            return request.draw(series, runtime)

    @public
    def update(self, frame: pl.DataFrame | pl.LazyFrame) -> FittedModel:
        """A new model whose series go on with these rows. Nothing is refitted.

        The frame has the columns that `fit` read, but may lack the weights, and the static columns
        unless it brings new ids, which join the model. A row for a time within a series' last
        season corrects it, and an older one is an error. A gap is treated as `missing` says.

        Examples
        --------
        >>> import polars_setar as ps
        >>> line = pl.DataFrame({"ds": range(22), "y": range(0, 44, 2)})
        >>> fitted = ps.fit(line.head(20), ps.SetarTree(lags=2), id_col=None)
        >>> fitted.update(line.tail(2)).forecast(2)["forecast"].round(6).to_list()
        [44.0, 46.0]
        """
        with Runtime(None, False) as runtime:
            trained, news = updated(self._trained, frame, runtime)
        news.warn()
        return FittedModel(self.model, trained)

    def monitor(self) -> pl.DataFrame:
        """How each series has gone in the updates since the fit, and which need a look.

        After the ids come `n_steps`, since the fit; `bias`, the mean of one-step forecast less
        value over those steps; and `error_ratio`, their mean absolute error over that before the
        fit. Both are of the rows that the model keeps.

        `alarm` is null, "rose", "fell", "noisy", or "late" if the series' rows have stopped
        coming. It is about the latest four seasons, so a series that ended long ago has none.

        Examples
        --------
        >>> import polars_setar as ps
        >>> days = pl.DataFrame({"ds": range(50), "y": [10, 12] * 21 + [40, 42] * 4})
        >>> fitted = ps.fit(days.head(40), ps.SeasonalNaive(season_length=12), id_col=None)
        >>> fitted.update(days.tail(10)).monitor().select("n_steps", "bias", "alarm").rows()
        [(10, -24.0, 'rose')]
        """
        with Runtime(None, False) as runtime:
            return monitor_table(self._trained, runtime)

    def future_frame(self, h: int) -> pl.DataFrame:
        """The ids and times of the next `h` steps, to join a plan onto and pass as `future`.

        Examples
        --------
        >>> import polars_setar as ps
        >>> line = pl.DataFrame({"unique_id": "tea", "ds": range(20), "y": range(20)})
        >>> ps.fit(line, ps.SetarTree(lags=2)).future_frame(2).rows()
        [('tea', 20), ('tea', 21)]
        """
        layout, state = self._trained.layout, self._trained.series.state
        request = Request.checked(h, None, None, "forecast")
        request.check_size(len(state.ids), 0)
        ticks = layout.timeline.ahead(state.anchors, request.h)
        return pl.DataFrame(key_columns(layout, state.ids, None, ticks))

    @contextmanager
    def _series(
        self, layout: Layout, remarks: list[str], n_threads: int | None
    ) -> Iterator[tuple[Series, Runtime]]:
        ends = self._trained.series
        start = Start(self._trained.forecaster, ends.origins, ends.group_origins)
        notes = Notes(np.zeros(len(ends.state.ids), dtype=np.int64), remarks=remarks)
        latest = ends.memory.latest_rows if ends.memory else None
        series = Series(
            self.model, layout, ends.state, notes, lambda: start, start.forecaster, latest
        )
        with Runtime(n_threads, False) as runtime:
            yield series, runtime
        ends.report._replace(notes=notes).warn()

    def effects(self, by: str | None = None) -> pl.DataFrame:
        """What each `value` of each `effect` does to the panel, as a `factor` or else a `shift`.

        A factor is that of the panel's total, so a large series counts for more. A category's
        values are measured against its first. `varies_by` names the groups that have their own
        version. A covariate with no effect has one row, whose `value` says "left out", or "in the
        trees" if those use it. Only `AutoSetar` has effects.

        `by` names a static column of categories. The frame then starts with that column, as text,
        and has what each effect does to each group's total.
        """
        return effect_table(self._trained) if by is None else effect_table_by(self._trained, by)

    @public
    def explain(
        self,
        h: int,
        *,
        future: pl.DataFrame | pl.LazyFrame | None = None,
        holidays: HolidaysLike = None,
        overrides: pl.DataFrame | pl.LazyFrame | None = None,
        ids: object = None,
        units: bool = False,
    ) -> pl.DataFrame:
        """Each forecast in parts: the ids, the time, `part`, `value` and `kind`.

        The parts are the series' "level", each of its own effects, and the "forecast". That is the
        product of the others, where `kind` is "factor", and their sum where it is "shift". A model
        without effects has only a level, which is its forecast.

        `ids` lists the series to explain, as tuples if there are several id columns. `future` then
        needs only their rows, unless there is a hierarchy or `overrides`. Those add a part
        "override".

        With `units`, all parts are shifts in the target's units, whatever their order. A hierarchy
        then has a part "reconciling", and rows for the groups that the series belong to.
        """
        future, holidays = unless_ignored(self.model, future), unless_ignored(self.model, holidays)
        layout, remarks = with_holidays(self._trained.layout, holidays)
        choice = Choice.checked(ids, layout.spec.id_col)
        question = Question.checked(layout.spec, h, future, overrides, units)
        with self._series(layout, remarks, None) as (series, runtime):
            chosen = choice.among(series.state.ids, "the model")
            return explanation(series, question, chosen, runtime)

    def anomalies(self) -> pl.DataFrame:
        """The training values that were set aside, with what was `expected` and their `kind`.

        A "level shift" is listed by its first value, and zeros "before launch" by their last.
        After an `update`, only those among the rows that the model keeps are listed.
        """
        series = self._trained.series
        return anomaly_table(self._trained.layout, series.state.ids, series.anomalies)

    def report(self) -> pl.DataFrame:
        """One row for each training series, saying what was found in it and done about it.

        After the ids come `n_values`, the values given; `n_windows`, the complete windows there
        were to train on; `n_missing`, the values skipped or filled; and `note`, or null.

        Examples
        --------
        >>> import polars_setar as ps
        >>> line = pl.DataFrame({"ds": range(20), "y": range(20)})
        >>> ps.fit(line, ps.SetarTree(lags=2), id_col=None).report().row(0, named=True)
        {'n_values': 20, 'n_windows': 18, 'n_missing': 0, 'note': None}
        """
        ids, counts, notes = self._trained.series.report
        return report(ids, counts, notes.bits, np.arange(len(ids)))

    @property
    def _reading(self) -> Reading:
        return Reading.of(self._trained.forecaster)

    def splits(self) -> pl.DataFrame:
        """One row for each split. Rows with `feature` below `threshold` go to the node `left`.

        `f_statistic` and `p_value` are from the linearity test, and `error_reduction` is the share
        of the node's squared error that the split removes. `scale` says in words what the target
        and its lags are measured in, here and in the other frames.

        Examples
        --------
        >>> import polars_setar as ps
        >>> saw = pl.DataFrame({"ds": range(60), "y": [1, 2, 4, 8] * 15})
        >>> fitted = ps.fit(saw, ps.SetarTree(lags=1), id_col=None)
        >>> fitted.splits().select("node", "feature", "threshold", "left", "right").rows()
        [(0, 'lag_1', 4.5, 1, 2)]
        >>> fitted.leaves().select("node", "rule", "n_rows", "stable").rows()
        [(1, 'lag_1 < 4.5', 45, False), (2, 'lag_1 >= 4.5', 14, True)]
        >>> fitted.coefficients()["coefficient"].round(6).to_list()
        [2.0, 0.125]
        """
        return self._reading.splits()

    def leaves(self) -> pl.DataFrame:
        """One row for each leaf, with the `rule` that leads to it and its `n_rows` of training.

        `residual_std` is the root mean square of its residuals, and `stable` says whether its
        autoregression would settle if left to itself. `weight` is its tree's share of a forecast.
        """
        return self._reading.leaves()

    def coefficients(self) -> pl.DataFrame:
        """One row for each leaf and regressor; 0 for a regressor that the leaf does not use."""
        return self._reading.coefficients()

    def feature_importance(self) -> pl.DataFrame:
        """Each regressor's share of the squared error that splits remove, largest first.

        This shows what decides the regime, and is 0 throughout if there is no split. What acts
        within a regime shows in `coefficients`.
        """
        importance = self._reading.feature_importance()
        return importance.sort("importance", descending=True, maintain_order=True)

    def candidates(self) -> pl.DataFrame:
        """Each `view` that AutoSetar tried, with its validation `score` and `weight` in the blend.

        The score is a mean MASE, or null if nothing was held out. Other models have one row.
        """
        return candidates(self._trained.forecaster)

    def plot_tree(self, tree: int = 0, *, node: int = 0, max_leaves: int = 16) -> alt.LayerChart:
        """Draw one tree, from `node` down, as an Altair chart. Needs the `plot` extra.

        Trees are numbered by falling weight, except in a model from a file of format 1 or 2.
        Past `max_leaves`, the branches that remove least error are folded, each showing the `node`
        to draw it by.
        """
        return plot_tree(self._reading, tree, node, max_leaves)

    def __repr__(self) -> str:
        return summary(self._trained)

    def save(self, path: model_file.File) -> None:
        """Write the model to one file, which holds the id and latest values of each series.

        A file already at `path` is replaced only once the new one is complete. `path` may also be
        a file that is open for writing bytes, which is left open.
        """
        model_file.write_to(path, to_bytes(self._trained))

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_bytes, (to_bytes(self._trained),)


def load(path: model_file.File) -> FittedModel:
    """Read a model that `FittedModel.save` wrote. Nothing in the file is run as code.

    `path` may also be a file that is open for reading bytes, which is read to its end.
    Raises `ModelFileError` if the file is damaged, is not a model, or is of a newer format.

    Examples
    --------
    >>> import tempfile
    >>> import polars_setar as ps
    >>> line = pl.DataFrame({"ds": range(20), "y": range(20)})
    >>> fitted = ps.fit(line, ps.SetarTree(lags=2), id_col=None)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fitted.save(f"{folder}/line.setar")
    ...     ps.load(f"{folder}/line.setar").forecast(3).equals(fitted.forecast(3))
    True
    """
    try:
        return _from_bytes(model_file.read_from(path))
    except ModelFileError as error:
        raise ModelFileError(
            f"cannot load {model_file.describe(path)}: {error}"
        ) from error.__cause__


def _from_bytes(data: bytes) -> FittedModel:
    trained = from_bytes(data)
    return FittedModel(trained.model, trained)


# Pickles name their loader, so it keeps the address that it was released under.
_from_bytes.__module__ = "polars_setar._fitted"


def plot_effects(
    fitted: FittedModel,
    *,
    max_days: int = 20,
    n_columns: int = 2,
    width: int = 360,
    height: int = 150,
) -> alt.ConcatChart:
    """Draw each effect of `fitted.effects()`, a panel each. Needs the `plot` extra.

    All panels share one axis, and an effect too small to see on it is only named. Of the holidays
    and other recurring days, the `max_days` that matter most are shown, largest first.
    """
    return draw_effects(effect_table(checked_fitted(fitted)), max_days, n_columns, width, height)


def checked_fitted(fitted: object) -> Trained:
    if not isinstance(fitted, FittedModel):
        if isinstance(fitted, pl.DataFrame | pl.LazyFrame):
            raise InputError("fitted must be a FittedModel, as fit and load return, got a frame")
        raise InputError(
            f"fitted must be a FittedModel, as fit and load return, got {fitted!r:.80}; "
            "to train and forecast in one call, use fit_forecast"
        )
    return fitted._trained
