"""The computed parts of the page, as Markdown."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from benches.study import ranking
from benches.study.contenders import CONTENDERS, FOREST_SIZE_DATASET, FOREST_SIZES, GROUPS
from benches.study.measured import Record
from benches.study.paper import METRICS
from benches.study.results import MAIN_MODELS, Results

NOTABLE_DIFFERENCE = 0.05
# A gap too small to print is a tie, as between a tree of one leaf and pooled regression.
_TIE = 1.0005
_SMALLEST_P_VALUE = 1e-30
_LISTED = [key for key, contender in CONTENDERS.items() if contender.only_on is None]


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], n_labels: int = 1) -> str:
    rule = ["---"] * n_labels + ["---:"] * (len(header) - n_labels)
    body = list(rows)
    lines = (f"| {' | '.join(row)} |" for row in [header, rule, *body])
    return "\n".join(lines) if body else "None."


def _number(value: float, figure: str) -> str:
    if value >= 1e5:
        return f"{value:.1e}"
    if figure == "seconds":
        return f"{value:,.{0 if value >= 10 else 1 if value >= 1 else 2}f}"
    return f"{value:.{5 if value < 0.1 else 2 if 'msmape' in figure and value >= 1 else 3}f}"


def _change(value: float | None, reference: float) -> str:
    if value is None or reference == 0:
        return ""
    ratio = value / reference
    return f"{ratio - 1:+.1%}" if ratio < 3 else f"{ratio:,.1f} times"


def _title(results: Results, dataset: str) -> str:
    panel = results.panels[dataset]
    return panel.setting.title + ("" if panel.comparable else " (not comparable)")


def _beside_paper(results: Results, dataset: str, model: str, figure: str) -> str:
    ours, theirs = (get(dataset, model, figure) for get in (results.measured, results.published))
    if ours is None:
        return "" if theirs is None else f"*quoted {_number(theirs, figure)}*"
    return _number(ours, figure) + ("" if theirs is None else f" ({_number(theirs, figure)})")


def by_model_and_dataset(results: Results, figure: str) -> str:
    header = ["Model", *(_title(results, dataset) for dataset in results.panels)]
    rows = (
        [CONTENDERS[m].title, *(_beside_paper(results, d, m, figure) for d in results.panels)]
        for m in _LISTED
    )
    return _table(header, rows)


def _cells_in_words(results: Results, cells: set[tuple[str, str]]) -> str:
    """Names together the models that share their datasets."""
    plain = {key for key, panel in results.panels.items() if not panel.setting.covariates}
    names = {
        frozenset(plain): "the datasets without covariates",
        frozenset(results.panels.keys() - plain): "the datasets with covariates",
        frozenset(results.panels): "every dataset",
    }
    models_on: dict[str, list[str]] = {}
    for model, contender in CONTENDERS.items():
        if datasets := [dataset for dataset in results.panels if (dataset, model) in cells]:
            titles = ", ".join(results.panels[dataset].setting.title for dataset in datasets)
            where = names.get(frozenset(datasets), titles)
            models_on.setdefault(where, []).append(contender.title)
    return " ".join(f"On {where}: {'; '.join(models)}." for where, models in models_on.items())


def processors(results: Results) -> str:
    """Which cells were timed on each processor. The one with the most cells takes the rest."""
    timed: dict[str, dict[tuple[str, str], Record]] = {}
    for cell, record in results.records.items():
        if record is not None and record.status == "done":
            timed.setdefault(record.processor, {})[cell] = record
    names = sorted(timed, key=lambda name: len(timed[name]))
    rows: list[list[str]] = []
    for name in names:
        if name != names[-1]:
            cells = _cells_in_words(results, set(timed[name]))
        else:
            cells = "All the others." if rows else "All."
        versions = {one for record in timed[name].values() for one in record.versions.split(", ")}
        rows.append([name, cells, ", ".join(sorted(versions))])
    return _table(["Processor", "Cells timed on it", "Software"], rows, n_labels=3)


def forest_sizes(results: Results) -> str:
    figures = {**METRICS, "seconds": "seconds"}
    rows = (
        [str(size), *(_beside_paper(results, FOREST_SIZE_DATASET, model, f) for f in figures)]
        for size, model in FOREST_SIZES.items()
    )
    return _table(["Trees", *figures.values()], rows)


def differences(results: Results) -> str:
    """Our models' figures that are more than 5% from the paper's."""
    pairs = {
        (dataset, model, metric): (ours, theirs)
        for dataset in results.panels
        for model in GROUPS["ours"]
        for metric in METRICS
        if (ours := results.measured(dataset, model, metric)) is not None
        and (theirs := results.comparable(dataset, model, metric))
    }
    notable = {
        key: _change(ours, theirs)
        for key, (ours, theirs) in pairs.items()
        if abs(ours / theirs - 1) > NOTABLE_DIFFERENCE
    }
    rows = (
        [_title(results, d), CONTENDERS[m].title, *(notable.get((d, m, x), "") for x in METRICS)]
        for d, m in dict.fromkeys(key[:2] for key in notable)
    )
    return (
        f"Of the {len(pairs)} figures of our trees and forests that the paper also gives, "
        f"{len(pairs) - len(notable)} are within {NOTABLE_DIFFERENCE:.0%} of it. These are the "
        "rest; a minus sign means that our error is the lower.\n\n"
        + _table(["Dataset", "Model", *METRICS.values()], rows, n_labels=2)
    )


def _loses(value: float, rival: float, metric: str) -> bool:
    """Figures that print alike tie, since a saved or quoted one may have no further digits."""
    return value > rival * _TIE and _number(value, metric) != _number(rival, metric)


def losses(results: Results) -> str:
    """Each dataset and metric on which a baseline beats the first of our models that ran."""
    rows = []
    n_compared: Counter[str] = Counter()
    n_lost: Counter[str] = Counter()
    for dataset in results.panels:
        for metric, metric_title in METRICS.items():
            rival = results.best_baseline(dataset, metric)
            values = {model: results.measured(dataset, model, metric) for model in MAIN_MODELS}
            ours = {model: value for model, value in values.items() if value is not None}
            if rival is None or not ours:
                continue
            n_compared.update(ours.keys())
            beaten = [model for model, value in ours.items() if _loses(value, rival.value, metric)]
            n_lost.update(beaten)
            if next(iter(ours)) in beaten:
                winner = CONTENDERS[rival.model].title + (" (quoted)" if rival.quoted else "")
                gaps = (_change(value, rival.value) for value in values.values())
                labels = [results.panels[dataset].setting.title, metric_title, winner]
                rows.append([*labels, _number(rival.value, metric), *gaps])
    tally = "".join(
        f"- {CONTENDERS[model].title} is behind the best baseline on {n_lost[model]} of {count} "
        "pairs of dataset and metric.\n"
        for model, count in n_compared.items()
    )
    titles = (CONTENDERS[model].title for model in MAIN_MODELS)
    header = ["Dataset", "Metric", "Best baseline", "Its error", *titles]
    return f"{tally}\n{_table(header, rows, n_labels=3)}"


def _p_value(p: float) -> str:
    return f"< {_SMALLEST_P_VALUE:.0e}" if p < _SMALLEST_P_VALUE else f"{p:.2g}"


def _friedman(results: Results, datasets: Sequence[str], models: Sequence[str]) -> str:
    errors = results.msmape_by_series(datasets, models)
    ranked = ranking.friedman(errors)
    best, *others = np.argsort(ranked.mean_ranks, kind="stable")
    verdicts = {best: "control"} | {i: _p_value(ranked.adjusted_p_values[i]) for i in others}
    rows = (
        [CONTENDERS[models[i]].title, f"{ranked.mean_ranks[i]:.2f}", verdict]
        for i, verdict in verdicts.items()
    )
    return (
        f"{len(models)} models on the {len(errors):,} series of "
        f"{', '.join(results.panels[dataset].setting.title for dataset in datasets)}: "
        f"Friedman statistic {ranked.statistic:,.1f}, p-value {_p_value(ranked.p_value)}.\n\n"
        + _table(["Model", "Mean rank", "Hochberg p-value"], rows)
    )


def rank_tests(results: Results) -> str:
    """The test needs every model on every series, so it leaves out datasets, then models."""
    candidates = [*MAIN_MODELS, *GROUPS["baselines"]]
    plain = [key for key, panel in results.panels.items() if not panel.setting.covariates]
    models = [m for m in candidates if any(results.is_cached(d, m) for d in plain)]
    datasets = [d for d in plain if any(results.is_cached(d, m) for m in candidates)]
    full_models = [m for m in models if all(results.is_cached(d, m) for d in datasets)]
    full_datasets = [d for d in datasets if all(results.is_cached(d, m) for m in models)]
    blocks = dict.fromkeys(
        [(tuple(datasets), tuple(full_models)), (tuple(full_datasets), tuple(models))]
    )
    tests = [_friedman(results, d, m) for d, m in blocks if d and len(m) > 1]
    return "\n\n".join(tests) or "Too few cells are cached."


def coverage(results: Results) -> str:
    """What each model is, how many datasets it ran on, and why not on the others."""
    rows = []
    for key, contender in CONTENDERS.items():
        by_status: dict[str, list[str]] = {}
        for (dataset, model), record in results.records.items():
            if model == key:
                status = "not started" if record is None else record.status
                by_status.setdefault(status, []).append(results.panels[dataset].setting.title)
        n_done = len(by_status.pop("done", []))
        gaps = "; ".join(f"{status}: {', '.join(titles)}" for status, titles in by_status.items())
        rows.append([f"{contender.title} (`{key}`)", contender.description, gaps, str(n_done)])
    return _table(["Model", "What runs", "Did not run", "Datasets run"], rows, n_labels=3)
