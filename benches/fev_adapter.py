"""The default model on tasks of the `fev` package, such as those of the fev-bench leaderboard.

python -m benches.fev_adapter TASKS.yaml [WORD ...] [--out results.csv]

TASKS.yaml is a path or URL, as `fev.Benchmark.from_yaml` takes. The results are in the form that
`fev.leaderboard` reads. Needs `pip install fev`.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path

import datasets
import fev
import polars as pl

import polars_setar as ps

# A static column with more values than this is taken for a name of the series.
MOST_LEVELS = 20


class PolarsSetarModel(fev.ForecastingModel):
    """One fit for each window. The targets of a multivariate task are series of one panel."""

    model_name = "polars-setar"

    def _fit_predict(self, task: fev.Task) -> list[datasets.DatasetDict]:
        found = []
        for window in task.iter_windows():
            history, future = frames_of(task, *window.get_input_data())
            with self._record_inference_time():
                found.append(predictions_of(task, forecast(task, history, future)))
        return found


def frames_of(task: fev.Task, *parts: datasets.Dataset) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Long frames with the columns `item`, `variable`, `time`, `value` and `x0`, `x1` and so on."""
    others = [*task.known_dynamic_columns, *task.past_dynamic_columns, *task.static_columns]
    names = {name: f"x{at}" for at, name in enumerate(others)}
    names |= {task.id_column: "item", task.timestamp_column: "time"}
    frames = []
    for part in parts:
        rows = pl.DataFrame(part.with_format("arrow")[:])
        rows = rows.explode([name for name, dtype in rows.schema.items() if dtype.is_nested()])
        kept = [rows[name].alias(new) for name, new in names.items() if name in rows.columns]
        frames += [
            pl.DataFrame(kept).with_columns(
                variable=pl.lit(target),
                value=rows[target].cast(pl.Float64) if target in rows.columns else None,
                is_past=part is parts[0],
            )
            for target in task.target_columns
        ]
    whole = pl.concat(frames, how="diagonal_relaxed").fill_nan(None)
    series = ("variable", "item")

    def filled(name: str) -> pl.Expr:
        return pl.col(name).forward_fill().over(series).fill_null(0)

    # fev scores every series from the cutoff, and lets a known covariate have gaps.
    known = [names[name] for name in task.known_dynamic_columns]
    whole = whole.with_columns(filled(name) for name in known if whole.schema[name].is_numeric())
    is_last = pl.col("time") == pl.col("time").max().over(series)
    history = whole.filter("is_past").with_columns(
        value=pl.when(is_last).then(filled("value")).otherwise("value")
    )
    return history, whole.filter(is_past=False)


def forecast(task: fev.Task, history: pl.DataFrame, future: pl.DataFrame) -> pl.DataFrame:
    numbers = iter(range(history.width))
    known, past, static = (
        [f"x{next(numbers)}" for _ in listed]
        for listed in (task.known_dynamic_columns, task.past_dynamic_columns, task.static_columns)
    )
    return ps.fit_forecast(
        history,
        task.horizon,
        quantiles=task.quantile_levels,
        id_col=["variable", "item"] if task.is_multivariate else "item",
        time_col="time",
        target_col="value",
        covariates=known,
        future=future if known else None,
        past_covariates=past,
        static=[
            n for n in static if history[n].n_unique() <= MOST_LEVELS and not history[n].has_nulls()
        ],
    )


def predictions_of(task: fev.Task, forecast: pl.DataFrame) -> datasets.DatasetDict:
    keys = ["predictions", *map(str, task.quantile_levels)]
    # A series with no value yet has null forecasts, which fev does not take.
    values = forecast[:, -len(keys) :].fill_null(0.0).to_numpy().T
    by_target = values.reshape(len(keys), len(task.target_columns), -1, task.horizon)
    return datasets.DatasetDict(
        {
            target: datasets.Dataset.from_dict(dict(zip(keys, by_target[:, at], strict=True)))
            for at, target in enumerate(task.target_columns)
        }
    )


def evaluate(task: fev.Task) -> dict[str, object]:
    model = PolarsSetarModel()
    predictions = model.fit_predict(task)
    return task.evaluation_summary(
        predictions, model.model_name, inference_time_s=model.inference_time
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks")
    parser.add_argument("words", nargs="*", help="only the tasks whose names hold one of these")
    parser.add_argument("--out", type=Path, default=Path("polars-setar.csv"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", ps.SetarWarning)
    rows = []
    for task in fev.Benchmark.from_yaml(options.tasks).tasks:
        if not options.words or any(word in task.task_name for word in options.words):
            rows.append(
                {key: str(value) for key, value in evaluate(task).items() if value is not None}
            )
            print(task.task_name, task.eval_metric, rows[-1]["test_error"], flush=True)
            pl.DataFrame(rows).write_csv(options.out)


if __name__ == "__main__":
    main()
