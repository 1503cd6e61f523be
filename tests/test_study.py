import json
import re
from dataclasses import asdict

import numpy as np
import polars as pl
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from benches.study import measured, panels, paper, ranking, tables, two_regime
from benches.study.__main__ import MEASURED, PAGE, main, measured_file_of
from benches.study.cells import Cell, Outcome
from benches.study.contenders import CONTENDERS
from benches.study.measured import Key, Record
from benches.study.results import Results, score
from tests.shared_data import dataset, shared_file

CHAOTIC = panels.SETTINGS["chaotic"]


def write_tsf(path, series):
    lines = [f"{name}:{','.join(map(str, values))}" for name, values in series.items()]
    path.write_text("\n".join(["@attribute series_name string", "@data", *lines]))
    return path


@pytest.fixture
def logistic_maps(tmp_path):
    """As many series as the paper's dataset has, so that its figures count as comparable."""
    y = np.random.default_rng(0).uniform(0.1, 0.9, (CHAOTIC.n_series, 40))
    for t in range(1, 40):
        y[:, t] = 3.6 * y[:, t - 1] * (1 - y[:, t - 1])
    write_tsf(tmp_path / f"{CHAOTIC.tsf}.tsf", {f"T{i}": row for i, row in enumerate(y)})
    return y


def study(folder, *arguments):
    places = ["--cache", str(folder / "cache"), "--page", str(folder / "results.md")]
    return main([str(folder), *places, *arguments])


def cell_of(folder, model, setting=CHAOTIC):
    panel = panels.load(setting, panels.find_file(setting, folder))
    return Cell(panel, CONTENDERS[model], folder / "cache")


def cache(cell, status="done", error=0.01):
    """Fills the cache as a run would, without the cost of a child process."""
    cell.forecast_file.parent.mkdir(parents=True, exist_ok=True)
    forecast = cell.panel.test.select("unique_id", "ds", forecast=pl.col("y") + error)
    forecast.write_parquet(cell.forecast_file)
    outcome = Outcome(status, 2.0, processor="New chip", versions="polars 2")
    cell.forecast_file.with_suffix(".json").write_text(json.dumps(asdict(outcome)))


def key_of(cell):
    return Key(cell.panel.setting.key, cell.panel.fingerprint, cell.contender.key)


def saved(error):
    return Record("done", dict.fromkeys(measured.FIGURES, error), "Old chip", "polars 1")


def row(page, heading, label):
    line = re.search(rf"^\| {label} \|.*", page.split(heading, 1)[1], re.MULTILINE)[0]
    return [part.strip() for part in line.split("|")[2:-1]]


def test_the_study_runs_resumes_and_keeps_the_notes(tmp_path, logistic_maps, capsys):
    assert study(tmp_path, "--models", "tree", "pr") == 0
    path = tmp_path / "results.md"
    page = path.read_text()

    y, h = logistic_maps, CHAOTIC.h
    windows = np.lib.stride_tricks.sliding_window_view(y[:, :-h], 11, axis=1).reshape(-1, 11)
    coefficients = np.linalg.lstsq(windows[:, :-1], windows[:, -1], rcond=None)[0]
    paths = y[:, :-h]
    for _ in range(h):
        paths = np.column_stack([paths, paths[:, -10:] @ coefficients])
    mase = np.abs(paths - y)[:, -h:].mean(axis=1) / np.abs(np.diff(y[:, :-h])).mean(axis=1)
    ours, published = row(page, "### Mean MASE", "Pooled regression")[0].split()
    assert float(ours) == pytest.approx(mase.mean(), abs=5e-4)
    assert published == "(0.802)"
    assert row(page, "### Mean MASE", "ETS") == ["*quoted 0.770*"]
    assert row(page, "## Where we differ", "Chaotic Logistic")[0] == "Tree"
    assert "2 models on the 100 series" in page
    assert "Chaotic Logistic" in (tmp_path / "images" / "results.svg").read_text()

    edited = page.replace("<!-- end of notes -->", "It costs $5 \\1.\n<!-- end of notes -->", 1)
    path.write_text(edited)
    capsys.readouterr()
    assert study(tmp_path, "--models", "tree", "pr") == 0
    assert "done" not in capsys.readouterr().err
    assert path.read_text() == edited


def test_one_model_is_refreshed_and_the_others_keep_their_figures(tmp_path, logistic_maps):
    tree, pr, ets, arima = (cell_of(tmp_path, model) for model in ("tree", "pr", "ets", "arima"))
    other_data = Key("chaotic", "another", "lightgbm")
    before = dict.fromkeys([key_of(tree), key_of(pr), key_of(ets), other_data], saved(0.5))
    before[key_of(arima)] = Record("hopeless", {}, "Old chip", "polars 1")
    measured.write(before, tmp_path / "results.csv")
    cache(tree)
    assert study(tmp_path, "--page-only") == 0

    page = (tmp_path / "results.md").read_text()
    assert row(page, "### Mean MASE", "Pooled regression") == ["0.500 (0.802)"]
    assert row(page, "### Mean MASE", "LightGBM") == ["*quoted 0.699*"]
    assert row(page, "## Time", "New chip") == ["On every dataset: Tree.", "polars 2"]
    assert row(page, "## Time", "Old chip") == ["All the others.", "polars 1"]
    assert "hopeless: Chaotic Logistic" in page
    assert "Too few cells are cached." in page
    after = measured.read(tmp_path / "results.csv")
    assert after == before | {key_of(tree): after[key_of(tree)]}
    assert after[key_of(tree)].figures["mean_mase"] == pytest.approx(score(tree)["mase"].mean())

    assert study(tmp_path, "--page-only", "--cache", str(tmp_path / "empty")) == 0
    assert (tmp_path / "results.md").read_text() == page


@pytest.mark.parametrize("status", ["over budget", "failed"])
def test_an_unfinished_cell_leaves_saved_figures_alone(tmp_path, logistic_maps, status):
    tree, pr = cell_of(tmp_path, "tree"), cell_of(tmp_path, "pr")
    cache(tree, status)
    cache(pr, status)
    results = Results([tree, pr], {key_of(tree): saved(0.5)})
    assert results.records["chaotic", "tree"] == results.to_save[key_of(tree)] == saved(0.5)
    assert results.records["chaotic", "pr"].status == status
    assert (key_of(pr) in results.to_save) == (status != "failed")


@pytest.mark.parametrize(("error", "n_lost"), [(0.2004, 0), (0.201, 4)])
def test_a_figure_ties_with_its_rounded_self(tmp_path, logistic_maps, error, n_lost):
    tree, pr = cell_of(tmp_path, "tree"), cell_of(tmp_path, "pr")
    results = Results([tree, pr], {key_of(tree): saved(error), key_of(pr): saved(0.2)})
    assert f"Tree is behind the best baseline on {n_lost} of 4" in tables.losses(results)


def test_only_the_committed_page_uses_the_committed_figures(tmp_path):
    assert measured_file_of(PAGE) == MEASURED
    assert measured_file_of(tmp_path / PAGE.name).parent == tmp_path
    keys = measured.read(MEASURED)
    assert {key.dataset for key in keys} == set(panels.SETTINGS)
    assert {key.model for key in keys} <= set(CONTENDERS)


def test_slow_cells_are_stopped_or_skipped_until_the_budget_grows(tmp_path, logistic_maps):
    assert study(tmp_path, "--models", "star", "arima", "--budget", "0.05", "--no-page") == 0
    star, arima = cell_of(tmp_path, "star"), cell_of(tmp_path, "arima")
    assert (star.outcome().status, arima.outcome().status) == ("over budget", "hopeless")
    assert star.is_settled(0.05)
    assert not star.is_settled(1)


def test_a_failure_is_recorded_and_tried_again(tmp_path, logistic_maps):
    cell = cell_of(tmp_path, "setar")
    outcome = cell.run(tmp_path / "absent.tsf", budget=60)
    assert outcome.status == "failed"
    assert "absent.tsf" in outcome.message
    assert not cell.is_settled(60)


def test_a_folder_without_datasets_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit):
        study(tmp_path)
    assert "holds none of the datasets" in capsys.readouterr().err


def test_scoring_rounds_counts_and_leaves_out_a_zero_scale(tmp_path):
    kaggle = panels.SETTINGS["kaggle"]
    write_tsf(tmp_path / f"{kaggle.tsf}.tsf", {"flat": [3] * 80, "rising": range(80)})
    cell = cell_of(tmp_path, "pr", kaggle)
    cell.forecast_file.parent.mkdir(parents=True)
    forecast = cell.panel.test.select("unique_id", "ds", forecast=pl.col("y") + 6.8)
    forecast.write_parquet(cell.forecast_file)
    assert score(cell)["mase"].to_list() == [None, 1.0]


def test_covariates_stored_as_series_become_columns(tmp_path):
    setting = panels.SETTINGS["favorita_cov"]
    series = {"T_1": range(20), "T_2": range(20), "wday_2": [5] * 20, "wday_1": [6] * 20}
    path = write_tsf(tmp_path / f"{setting.covariate_tsf}.tsf", series)
    train = panels.load(setting, path).train
    assert train.filter(ds=3).rows() == [("T1", 3, 3.0, "6.0"), ("T2", 3, 3.0, "5.0")]


@pytest.mark.parametrize("seed", range(5))
def test_friedman_and_hochberg_match_scipy_and_statsmodels(seed):
    errors = (np.random.default_rng(seed).normal(size=(60, 6)) + np.arange(6) / 8).round(1)
    ranked = ranking.friedman(errors)
    assert (ranked.statistic, ranked.p_value) == pytest.approx(stats.friedmanchisquare(*errors.T))

    rank_sums = np.array([pl.Series(row).rank() for row in errors]).sum(axis=0)
    control = rank_sums.argmin()
    gaps = np.delete(rank_sums, control) - rank_sums[control]
    raw = stats.chi2.sf(gaps**2 / (60 * 6 * 7 / 6), df=1)
    expected = multipletests(raw, method="simes-hochberg")[1]
    assert np.delete(ranked.adjusted_p_values, control) == pytest.approx(expected)
    assert np.isnan(ranked.adjusted_p_values[control])


def test_per_series_setar_continues_a_two_regime_map():
    y = [0.3]
    for _ in range(402):
        y.append(1.9 * min(y[-1], 1 - y[-1]))
    forecast = two_regime.forecast(np.array(y[:-3]), 3, 1, two_regime.ABRUPT)
    assert forecast == pytest.approx(y[-3:], abs=0.03)


def test_settings_and_figures_match_the_reference_files():
    for setting in panels.SETTINGS.values():
        info = dataset(setting.parquet)[1]
        expected = info["h"], info["season"], info["lags"], info.get("round", False)
        assert (setting.h, setting.season, setting.lags, setting.rounded) == expected
    reference = pl.read_csv(shared_file("reference", "paper_results.csv"))
    for figures in reference.filter(model="Tree.Lin.Test.Error.Red").to_dicts():
        for key in panels.SETTINGS:
            assert paper.published(key, "tree")[figures["metric"]] == figures[key]
