"""The kernels of the structural model, beside naive twins."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import polars_setar as ps
from polars_setar import _kernels
from polars_setar._data.panel import ColumnInfo, Panel
from polars_setar._models.decomposition.closures import Closing
from polars_setar._models.intervals.dependence import Dependence
from polars_setar._models.local import Smoothing
from polars_setar._native.decomposition import (
    Dynamics,
    Input,
    Prior,
    Regressors,
    Round,
    SeriesFits,
    TimeSums,
    Work,
)
from polars_setar._native.runtime import Runtime
from tests.simulated import panel

pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")

RUNNER = Runtime(1, False).runner
DYNAMICS = Dynamics(noise=0.5, level=0.1, slope=0.002, transient=0.2, persistence=0.7)
NO_OWN_EFFECTS = Prior(np.zeros(1), [], np.zeros((0, 1)), 1, 0.1)
UNKNOWN_LEVEL = 1e7
INPUTS = (
    Input(0),
    Input(0, lag=2),
    Input(0, lag=-1),
    Input(0, lag=2, count=5),
    Input(0, tent=(-1.0, 0.2, 1.5)),
    Input(0, lag=1, count=3, tent=(-1.0, 0.2, 1.5), multiplier=2),
    Input(0, logarithm=(-0.5, 0.3)),
    Input(1, level=2, multiplier=0),
    Input(1, level=2, multiplier=1),
    Input(1, level=1, multiplier=2),
)


@pytest.fixture(scope="module")
def settings():
    """A fit's, with one way of moving, and a variance that does not depend on the mean."""
    found = ps.fit(panel(1, 30), h=1)._trained.forecaster.effects.settings
    only = {"candidates": (DYNAMICS,), "log_priors": (0.0,), "neutral": DYNAMICS}
    return replace(found, **only, poisson_share=0.0, quiet_share=0.0, least_deviation=1e-12)


@pytest.fixture(params=_kernels.instruction_sets())
def runner(request):
    return _kernels.Runner(_kernels.Pool(2), request.param, None)


def laid_out(series, columns=()):
    infos = tuple(ColumnInfo(f"x{at}", "covariate") for at in range(len(columns)))
    offsets, keys = np.cumsum([0, *map(len, series)]), np.arange(len(series), dtype=np.uint64)
    return Panel(np.concatenate(series), offsets, keys, infos, tuple(columns))


def with_regressors(lengths, random):
    """Series that end together, with two calendar columns, a third to multiply by, and INPUTS."""
    n_rows, n_times = sum(lengths), max(lengths)
    columns = [random.normal(size=n_rows), random.integers(3, size=n_rows).astype(float)]
    amounts = laid_out([random.uniform(0.7, 1.3, n) for n in lengths], columns)
    times = np.concatenate([np.arange(n_times - n, n_times) for n in lengths]).astype(np.int32)
    return amounts, Regressors(random.normal(size=(n_times, 3)), 2, times, INPUTS)


def naive_regressors(amounts, design, series):
    rows = slice(*amounts.offsets[series : series + 2])
    calendar = design.calendar[design.times[rows]]
    columns, steps = list(calendar.T[: design.n_calendar]), np.arange(len(calendar))
    for each in design.inputs:
        values = amounts.columns[each.column][rows]
        if each.level is not None:
            values = values == each.level
        if each.tent:
            values = np.interp(values, each.tent, [0, 1, 0])
        if each.logarithm:
            values = np.log(1 + (values - each.logarithm[0]).clip(0) / each.logarithm[1])
        lags = range(each.lag, each.lag + each.count)
        values = np.mean([values.take(steps - lag, mode="clip") for lag in lags], axis=0)
        columns.append(values * (1 if each.multiplier is None else calendar[:, each.multiplier]))
    return np.column_stack(columns)


def naive_innovations(table, slope_variance, dynamics=DYNAMICS):
    """Each column's one-step errors, and their variances, by the Kalman filter in matrices."""
    noise, level, slope, transient, persistence = vars(dynamics).values()
    seen, moves = np.array([1.0, 0, 1]), np.array([[1, 1, 0], [0, 1, 0], [0, 0, persistence]])
    covariance = np.diag([UNKNOWN_LEVEL, slope_variance, transient / (1 - persistence**2)])
    states, errors, variances = np.zeros((3, table.shape[1])), [], []
    for row in table:
        errors.append(row - seen @ states)
        variances.append(seen @ covariance @ seen + noise)
        gain = covariance @ seen / variances[-1]
        states = moves @ (states + np.outer(gain, errors[-1]))
        covariance = moves @ (covariance - np.outer(gain, seen @ covariance)) @ moves.T
        covariance += np.diag([level, slope, transient])
    return np.array(errors), np.array(variances)


@pytest.mark.parametrize("holes", [[], [7, 30, 31, 32, 78]])
def test_the_filter_agrees_with_statsmodels(settings, holes):
    structural = pytest.importorskip("statsmodels.tsa.statespace.structural")
    # So near to 1, the logarithm is linear to seven digits.
    random, size, n = np.random.default_rng(0), 1e-8, 80
    values = random.normal(size=n) + random.normal(0.1, 0.4, n).cumsum()
    values[holes] = np.nan
    design = Regressors(np.zeros((1, 0)), 0, np.zeros(n, np.int32), ())
    unknown_slope = replace(settings, slope_deviation=1.0)
    work = Work(laid_out([1 + size * values]), design, np.zeros(n), None, unknown_slope)
    rounds = (Round(own_effects=False, dynamics=True, disturbances=False),) * 2
    fits = SeriesFits(
        **_kernels.fit_series(RUNNER, work, NO_OWN_EFFECTS, [], rounds, (False, True))
    )

    model = structural.UnobservedComponents(
        values, "local linear trend", autoregressive=1, use_exact_diffuse=True
    )
    theirs = model.filter(list(vars(DYNAMICS).values()))
    state = np.concatenate([fits.level, fits.slope, fits.transient]) / size
    assert_allclose(state, theirs.predicted_state[:, -1], rtol=1e-5)
    slope_variance = theirs.predicted_state_cov[1, 1, -1]
    assert_allclose(fits.slope_variance / fits.variance, slope_variance, rtol=1e-5)
    squares = np.nansum(theirs.standardized_forecasts_error[0, 2:] ** 2)
    assert_allclose(fits.variance / size**2, squares / (n - len(holes) - 1), rtol=1e-5)


@pytest.mark.parametrize("n_shared", [0, 2])
def test_effects_are_the_regressors_times_each_series_coefficients(runner, n_shared):
    random = np.random.default_rng(0)
    amounts, design = with_regressors([40, 1, 3, 25], random)
    coefficients = random.normal(size=(4, 2 + len(INPUTS)))
    coefficients[:, :n_shared] = coefficients[0, :n_shared]
    expected = [naive_regressors(amounts, design, at) @ coefficients[at] for at in range(4)]
    found = _kernels.sum_effects(runner, amounts, design, coefficients)
    assert_allclose(found, np.concatenate(expected), atol=1e-12)


def test_the_sums_for_shared_effects_equal_their_formulas(settings, runner):
    random, added_variance, groups = np.random.default_rng(1), 0.01, [[0, 1, 2], [1]]
    amounts, design = with_regressors([300, 20, 90], random)
    shared = random.normal(0, 0.05, len(amounts.values))
    work = Work(amounts, design, shared, None, replace(settings, half_life=50.0))
    rounds = (Round(own_effects=False, dynamics=False, disturbances=False),)
    fits = SeriesFits(**_kernels.fit_series(RUNNER, work, NO_OWN_EFFECTS, [], rounds, (True, True)))
    found = _kernels.time_sums(
        runner, work._replace(estimates=fits.estimates), groups, added_variance
    )

    means, hubers = fits.estimates[0][:2]
    target = np.log(means) + amounts.values / means - 1 - shared
    for group, arrays in zip(groups, found, strict=True):
        width = 3 + len(INPUTS)
        sums = TimeSums(np.zeros((300, width)), *np.zeros((3, 300)), np.zeros((width - 2,) * 2))
        for series in group:
            rows = slice(*amounts.offsets[series : series + 2])
            table = np.column_stack([naive_regressors(amounts, design, series), target[rows]])
            slope_variance = settings.slope_deviation**2 / fits.variance[series]
            errors, variances = naive_innovations(table, slope_variance)
            ages, times = 0.5 ** (np.arange(len(table))[::-1] / 50), design.times[rows]
            weights = ages * hubers[rows] / variances
            weights /= weights @ errors[:, -1] ** 2 / ages[1:].sum() + added_variance
            sums.sums[times] += weights[:, None] * errors
            sums.weights[times] += weights
            sums.counts[times[1:]] += ages[1:]
            sums.worths[times[1:]] = ages[1:]
            sums.gram[:] += errors[:, 2:].T * weights @ errors[:, 2:]
        for name, expected in sums._asdict().items():
            assert_allclose(arrays[name], expected, rtol=1e-6, atol=1e-6, err_msg=name)


def started(work, runner):
    """The work with its first estimates; each row's working value; and each series' variance."""
    first = SeriesFits(**_kernels.fit_series(runner, work, NO_OWN_EFFECTS, [], (), (True, True)))
    means = first.estimates[0][0]
    working = np.log(means) + work.panel.values / means - 1 - work.shared
    return work._replace(estimates=first.estimates), working, first.variance


def test_each_candidates_likelihood_equals_its_formula(settings, runner):
    random, span = np.random.default_rng(2), 50
    candidates = tuple(Dynamics(*random.uniform(0.01, 0.9, 5)) for _ in range(11))
    log_priors = np.log(random.dirichlet(np.ones(11)))
    grid = {"candidates": candidates, "log_priors": tuple(log_priors), "likelihood_span": span}
    amounts, design = with_regressors([70, 18, 33], random)
    shared = np.zeros(len(amounts.values))
    work = Work(amounts, design, shared, None, replace(settings, **grid))
    work, working, variances = started(work, runner)
    rounds = (Round(own_effects=False, dynamics=True, disturbances=False),)
    fits = SeriesFits(**_kernels.fit_series(runner, work, NO_OWN_EFFECTS, [], rounds, (True, True)))

    for series, values in enumerate(np.split(working, amounts.offsets[1:-1])):
        slope_variance, expected = settings.slope_deviation**2 / variances[series], []
        for each in candidates:
            errors, spreads = naive_innovations(values[-span:, None], slope_variance, each)
            squares = (errors[:, 0] ** 2 / spreads).sum()
            twice = -np.log(spreads).sum() - (len(errors) - 1) * np.log(squares)
            expected.append(settings.likelihood_power * twice / 2)
        assert_allclose(fits.dynamics_log_likelihoods[series], expected, rtol=1e-6)
        weights = np.exp(expected + log_priors)
        noise = np.average([each.noise for each in candidates], weights=weights)
        assert_allclose(fits.estimates[1][series, 0], noise, rtol=1e-6)


def test_own_effects_are_a_screen_and_then_a_ridge_regression(settings, runner):
    """The one variance makes it a ridge, and the floor under the noise fixes its penalty."""
    random, variance, noise = np.random.default_rng(3), 0.5, 2.0
    amounts, design = with_regressors([203], random)
    design.calendar[:, 0] *= 1e-3
    amounts.columns[1][:] = amounts.columns[1].clip(max=1)
    # The first and the last term say next to nothing, and columns 5 to 8 are in no term.
    terms, kept = [(0, 1), (2, 5), (1, 2), (11, 12), (9, 11)], [1, 2, 3, 4, 11]
    prior = Prior(np.array([variance]), terms, np.zeros((len(terms), 1)), 1000, 1e-9)
    fixed = replace(settings, half_life=80.0, least_deviation=noise**0.5)
    work = Work(amounts, design, random.normal(0, 0.05, 203), None, fixed)
    work, working, _ = started(work, runner)
    rounds = (Round(own_effects=True, dynamics=False, disturbances=False),)
    fits = SeriesFits(
        **_kernels.fit_series(runner, work, prior, [0] * len(terms), rounds, (False, True))
    )

    table = np.column_stack([naive_regressors(amounts, design, 0), working])
    errors, spreads = naive_innovations(table, settings.slope_deviation**2 / noise)
    gram = errors.T * (0.5 ** (np.arange(203)[::-1] / 80) / spreads) @ errors
    penalised = gram[np.ix_(kept, kept)] + noise / variance * np.eye(len(kept))
    assert np.array_equal(np.flatnonzero(fits.own[0]), kept)
    assert_allclose(fits.own[0, kept], np.linalg.solve(penalised, gram[kept, -1]), atol=1e-4)
    # The trace of the ridge's hat matrix, a term at a time, over the rows that it remembers.
    blocks = [gram[start:end, start:end] for start, end in terms[1:4]]
    hats = [np.linalg.solve(b + noise / variance * np.eye(len(b)), b) for b in blocks]
    n_rows = (0.5 ** (np.arange(203) / 80)).sum()
    assert fits.leverage[0] == pytest.approx(sum(map(np.trace, hats)) / n_rows, rel=0.02)
    total = noise + variance * gram[0, 0]
    screened = (gram[0, -1] ** 2 * variance / total / noise - np.log(total / noise)) / 2
    assert_allclose(fits.own_log_likelihoods[0, 0], screened, rtol=1e-6)


def test_the_whitened_gram_matrix_is_that_of_the_whitened_rows(runner):
    random = np.random.default_rng(4)
    table, rows = random.normal(size=(5000, 11)), np.flatnonzero(random.random(5000) < 0.9)
    own, earlier, targets = random.normal(size=(3, len(rows)))
    earlier[0] = 0.0
    whitened = own[:, None] * table[rows] + earlier[:, None] * table[np.roll(rows, 1)]
    whitened[:, -1] = targets
    found = _kernels.whitened_gram(runner, table, rows, own, earlier, targets)
    assert_allclose(found, whitened.T @ whitened, atol=1e-9)


def naive_closed(values, slots, closing):
    counted = ~np.isnan(values) | closing.counts_holes
    sold = [np.abs(values[counted & (slots == slot)]) > 0 for slot in range(closing.n_slots)]
    n_rows, n_sales = np.array([(len(each), each.sum()) for each in sold]).T
    n_blanks = np.array([np.append(each[::-1], True).argmax() for each in sold])
    rate = (n_sales.sum() + 1) / (n_rows.sum() + 2)
    is_idle = (n_blanks >= closing.fewest_blanks) & (n_sales <= closing.open_share * rate * n_rows)
    if not is_idle.any():
        return is_idle
    open_rate = (n_sales[~is_idle].sum() + 2 * rate) / (n_rows[~is_idle].sum() + 2)
    n_by_chance = closing.n_slots * np.mean((1 - open_rate) ** n_blanks[is_idle])
    return is_idle & (n_by_chance < closing.false_share * is_idle.sum())


@pytest.mark.parametrize("counts_holes", [True, False])
def test_closed_slots_equal_their_definition(counts_holes):
    random, series = np.random.default_rng(0), []
    for n in random.integers(1, 120, 200):
        chances = random.random() * random.choice([1, 1, 1, 0.05, 0], 7)[np.arange(n) % 7]
        blanks = np.where(random.random(n) < random.random(), np.nan, 0.0)
        series.append(np.where(random.random(n) < chances, random.normal(size=n), blanks))
    slots = [np.arange(len(each), dtype=np.int32) % 7 for each in series]
    closing = Closing("week", 7, 3, counts_holes, open_share=0.1, false_share=0.1)
    found = _kernels.closed_slots(RUNNER, laid_out(series), np.concatenate(slots), closing)
    expected = [naive_closed(*pair, closing) for pair in zip(series, slots, strict=True)]
    assert 0.1 < np.any(expected, axis=1).mean() < 0.9
    assert np.array_equal(found, expected)


def naive_smoothed(series, member):
    times = np.flatnonzero(~np.isnan(series))[-member.span :]
    values, n = series[times], len(times)
    times = times if member.keeps_gaps else np.arange(n)
    drift = member.drift * np.polyfit(times, values, 1)[0] if n >= member.fewest_for_a_drift else 0
    states, weights = [], []
    for gain, trend_gain in member.gains:
        level, trend, squares = values[0], 0.0, 0.0
        for t in range(1, n):
            trend *= member.damping
            steps = times[t : t + member.ahead] - times[t - 1]
            misses = values[t : t + member.ahead] - (level + steps * (trend + drift))
            squares += misses.mean() ** 2
            level += steps[0] * (trend + drift) + max(gain, 1 / (t + 1)) * misses[0]
            trend += trend_gain * misses[0] / steps[0]
        prior = max(1 - gain, member.least_retention) ** (member.caution * np.mean(values == 0))
        states.append([level, trend, drift])
        weights.append(prior * (squares or 1.0) ** (-n / member.ahead / 2))
    return np.average(states, axis=0, weights=weights)


@pytest.mark.parametrize("keeps_gaps", [True, False])
@pytest.mark.parametrize(("damping", "drift", "ahead"), [(0, 0, 1), (0.9, 0, 3), (0, 0.5, 4)])
def test_the_smoothers_equal_their_recursions_across_gaps(damping, drift, ahead, keeps_gaps):
    random = np.random.default_rng(0)
    series = [random.poisson(0.5 + 0.2 * np.arange(n)) * 1.0 for n in (1, 3, 12, 30, 45, 90)]
    series[3][[4, 5, 6, 27]] = series[5][60:80] = np.nan
    gains = ((0.05, 0.0), (0.3, 0.1 * damping), (1.0, 0.3 * damping))
    member = Smoothing("twin", gains, damping, drift, 40, ahead, keeps_gaps=keeps_gaps)
    found = _kernels.smooth(RUNNER, laid_out(series), member)
    assert_allclose(found, [naive_smoothed(each, member) for each in series], atol=1e-10)


class Impulse:
    """In place of a generator: all of its draws are zero but one, which is 1."""

    def __init__(self, at):
        self.at = at

    def standard_normal(self, shape):
        draws = np.arange(np.prod(shape)).reshape(shape) == self.at
        self.at -= draws.size
        return 1.0 * draws


@pytest.mark.parametrize(("carried", "constant"), [(0.0, 0.0), (1.0, 0.0), (0.35, 0.3)])
def test_the_scores_of_sample_paths_have_the_copulas_correlations(carried, constant):
    groups, h = np.array([[0, 0, 1, 1, 2]]), 4
    copula = Dependence(carried, constant, shares=(0.2, 0.3))
    # Scores are linear in the draws, so the responses to each give their covariance exactly.
    responses = np.array([copula.draw(Impulse(at), groups, h).ravel() for at in range(100)])

    between = 0.2 + 0.3 * (groups == groups.T) + 0.5 * np.eye(5)
    shocks = np.eye(h) + carried * np.tri(h, k=-1)
    shocks /= np.linalg.norm(shocks, axis=1, keepdims=True)
    over_steps = constant + (1 - constant) * shocks @ shocks.T
    assert_allclose(responses.T @ responses, np.kron(between, over_steps), atol=1e-12)
