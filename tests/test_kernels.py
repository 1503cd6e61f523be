"""The kernels against the naive model, on each instruction set that this machine has."""

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from polars_setar import _kernels
from polars_setar._fit.paper import paper_growth
from polars_setar._native.design import Design, TargetTransform, lag_features
from tests import naive
from tests.frame_helpers import quiet

H = 5


def switching(random, length, effects=0.0):
    values = np.ones(length)
    pushes = random.normal(0, 0.4, length) + effects
    for t in range(2, length):
        is_low = values[t - 2] < 1
        values[t] = 1.5 + (0.6 if is_low else -0.7) * values[t - 1] + pushes[t]
    return values


def frame_of(histories, **columns):
    return pl.DataFrame(
        {
            "unique_id": np.repeat(
                [f"s{at}" for at in range(len(histories))], [*map(len, histories)]
            ),
            "ds": np.concatenate([np.arange(len(values)) for values in histories]),
            "y": np.concatenate(histories),
            **{name: np.concatenate(parts) for name, parts in columns.items()},
        }
    )


def nothing_known(histories):
    return [np.zeros((len(values) + H, 0)) for values in histories]


def assert_agrees(monkeypatch, frame, model, expected, tree=None, future=None, **data):
    for instruction_set in _kernels.instruction_sets():
        monkeypatch.setenv("POLARS_SETAR_SIMD", instruction_set)
        with quiet():
            fitted = ps.fit(frame, model, **data)
            found = fitted.forecast(H, future=future)["forecast"]
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-7, err_msg=instruction_set)
        if tree is None:
            continue
        nodes = tree.level_by_level()
        for name in ("threshold", "n_rows", "f_statistic", "p_value"):
            wanted = [getattr(node, name) for node in nodes if node.children]
            np.testing.assert_allclose(fitted.splits()[name], wanted, rtol=1e-6, atol=1e-12)
        spreads = [np.sqrt(node.sse / node.n_rows) for node in nodes if not node.children]
        np.testing.assert_allclose(fitted.leaves()["residual_std"], spreads, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_random_panels_and_options(seed, monkeypatch):
    random = np.random.default_rng(seed)

    def any_of(*choices):
        return choices[random.integers(len(choices))]

    scaling = any_of(None, None, "mean", "center", "window_mean", "window_center")
    transform = None if scaling == "center" else any_of(None, None, "log", "sqrt")
    model = ps.SetarTree(
        lags=any_of(2, 3, 7, 9, [1, 2, 6]),
        stopping=any_of("both", "linearity", "error_reduction"),
        significance=any_of(0.05, 0.5),
        significance_divider=any_of(1.0, 2.0),
        error_threshold=any_of(0.01, 0.05),
        max_depth=any_of(2, 4),
        min_samples_leaf=any_of(15, 30),
        n_thresholds=any_of(4, 15, 20),
        grid=any_of("range", "quantile"),
        intercept=any_of(True, False),
        scaling=scaling,
        transform=transform,
        difference=any_of(None, None, 1, 4),
        bounds=any_of(None, "auto", (0.5, 3.0)),
    )
    histories = [
        switching(random, random.integers(40, 200)) * random.uniform(0.8, 1.25) for _ in range(5)
    ]
    if transform:
        histories = [np.abs(values) + 0.1 for values in histories]
        histories[0][3] *= any_of(0, 1)
    tree, expected = naive.fit_forecast(histories, nothing_known(histories), model, H)
    assert_agrees(monkeypatch, frame_of(histories), model, expected, tree)


@pytest.mark.parametrize("lags", [3, 17])
def test_skewed_panels_of_many_blocks(lags, monkeypatch):
    """Nearly all rows share one bin in every regressor, and are summed by a path of their own."""
    random = np.random.default_rng(lags)
    sizes = [*random.uniform(1, 3, 22), 40, 150]
    histories = [switching(random, 500 if lags > 3 else 2000) * size for size in sizes]
    model = ps.SetarTree(lags=lags, max_depth=2, n_thresholds=6, error_threshold=0.001)
    tree, expected = naive.fit_forecast(histories, nothing_known(histories), model, H)
    assert tree.children
    assert_agrees(monkeypatch, frame_of(histories), model, expected, tree)


def test_wide_rows_in_long_blocks(monkeypatch):
    random = np.random.default_rng(0)
    histories = [switching(random, 900) for _ in range(4)]
    model = ps.SetarTree(lags=49, max_depth=1, n_thresholds=4)
    tree, expected = naive.fit_forecast(histories, nothing_known(histories), model, H)
    assert tree.children
    assert_agrees(monkeypatch, frame_of(histories), model, expected, tree)


@pytest.mark.parametrize("seed", range(4))
def test_covariates_of_each_kind(seed, monkeypatch):
    random = np.random.default_rng(seed)
    prices = random.uniform(0, 1, (6, 150 + H))
    events = random.choice(["a", "b", "c"], prices.shape)
    sizes = np.broadcast_to(random.uniform(0, 1, (6, 1)), prices.shape)
    effects = np.where(events == "b", 2 * prices, -prices) + sizes
    whole = [switching(random, 150 + H, each) for each in effects]
    known = np.stack([prices, events == "b", events == "c", sizes], axis=2)
    model = ps.SetarTree(lags=2, max_depth=3, min_samples_leaf=60, bounds=None)
    tree, expected = naive.fit_forecast([values[:150] for values in whole], known, model, H)
    frame = frame_of(whole, price=prices, event=events, size=sizes)
    future, history = frame.filter(pl.col("ds") >= 150), frame.filter(pl.col("ds") < 150)
    data = {"covariates": ["price", "event"], "static": ["size"], "future": future}
    assert_agrees(monkeypatch, history, model, expected, tree, **data)


def mix(bits):
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return bits ^ bits >> 31


@pytest.mark.parametrize("feature_fraction", [1.0, 0.5])
def test_a_forest_is_the_mean_of_its_trees_paths(feature_fraction, monkeypatch):
    random = np.random.default_rng(0)
    histories = [switching(random, 150) for _ in range(4)]
    keys = _kernels.series_keys([f"s{at}" for at in range(4)]).tolist()
    options = {"lags": 4, "max_depth": 3, "min_samples_leaf": 12}
    forest = ps.SetarForest(n_trees=3, feature_fraction=feature_fraction, seed=5, **options)
    paths = []
    for plan in paper_growth(forest, Design(TargetTransform(), lag_features(4))).trees:

        def is_in_bag(series, t, seed=plan.bag.seed):
            return mix((mix(seed ^ keys[series]) + t * 0x9E3779B97F4A7C15) % 2**64) < 0.8 * 2**64

        drawn = ("significance", "significance_divider", "error_threshold")
        model = ps.SetarTree(**options, **{name: getattr(plan, name) for name in drawn})
        known = nothing_known(histories)
        paths.append(naive.fit_forecast(histories, known, model, H, is_in_bag, plan.features)[1])
    assert_agrees(monkeypatch, frame_of(histories), forest, np.mean(paths, axis=0))


def test_a_forest_draws_its_stopping_rules_from_the_papers_ranges():
    plans = paper_growth(
        ps.SetarForest(n_trees=1000), Design(TargetTransform(), lag_features(2))
    ).trees
    assert {plan.significance for plan in plans} == {k / 100 for k in range(1, 11)}
    assert {plan.significance_divider for plan in plans} == set(range(2, 11))
    assert {plan.error_threshold for plan in plans} == {k / 1000 for k in range(1, 51)}


def test_nearly_dependent_lags_keep_their_digits(monkeypatch):
    """Smooth series, whose Gram matrix has a condition number past 1e16."""
    random = np.random.default_rng(0)
    t = np.arange(300)
    histories = [
        np.sin(t / 40 + phase) + np.sin(t / 23 + 2 * phase) + random.normal(0, 1e-8, 300)
        for phase in range(4)
    ]
    model = ps.SetarTree(lags=6, max_depth=0, bounds=None)
    tree, expected = naive.fit_forecast(histories, nothing_known(histories), model, H)
    assert_agrees(monkeypatch, frame_of(histories), model, expected)
    spread = ps.fit(frame_of(histories), model).leaves()["residual_std"].item()
    assert spread == pytest.approx(np.sqrt(tree.sse / tree.n_rows), rel=1e-3)


@pytest.mark.parametrize("model", [ps.SetarTree(lags=5), ps.SetarForest(lags=5, n_trees=3)])
def test_threads_change_no_bit_on_a_panel_of_many_chunks(model):
    random = np.random.default_rng(0)
    frame = frame_of([switching(random, 1500) * size for size in random.lognormal(0, 0.3, 100)])
    with quiet():
        one, *others = (ps.fit_forecast(frame, H, model, n_threads=n) for n in (1, 2, 5))
    assert all(other.equals(one) for other in others)
