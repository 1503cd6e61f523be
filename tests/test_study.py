import re

import numpy as np
import polars as pl
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from benches.study import panels, paper, ranking, two_regime
from benches.study.__main__ import main
from benches.study.cells import Cell
from benches.study.contenders import CONTENDERS
from benches.study.results import score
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
