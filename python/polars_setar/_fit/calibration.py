"""Fits a distribution to held-out errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._fit.dependence import as_smooth_as, fitted_dependence
from polars_setar._fit.holdout import HoldoutForecasts
from polars_setar._models.intervals.distribution import PROBABILITIES, USUAL_SHAPE, Distribution
from polars_setar._models.intervals.outlook import SCORES, Outlook
from polars_setar._models.intervals.scale import PRIORS, ErrorScale, Record
from polars_setar._models.origins import Origins
from polars_setar._native.stats import PanelStats


@dataclass(frozen=True)
class CalibrationSettings:
    most_errors: int = 30_000
    fewest_errors: int = 8
    errors_in_a_path: float = 4.0
    """The independent errors that one series' horizon is worth."""
    largest_error: float = 4.0
    """In scales. Beyond it an error shapes the tail, and no longer the scale."""
    largest_error_of_mean: float = 12.0
    """The same around a mean, whose ordinary errors are only the room that it leaves for spikes."""
    furthest_tail: float = 30.0
    """In scales. Without a limit, one freak value would set the mean of the whole shape."""
    shape_prior: float = 40.0
    """The independent errors that the usual shape is worth."""
    class_prior: float = 15.0
    """The independent errors that the shape of all classes is worth in that of one."""
    idle_series: float = 15.0
    """Imagined series that stay at zero, so that one launch does not widen all that never sold."""
    own_luck: float = 1.0
    """A few horizons share their luck, and so understate the spread."""
    seen_luck: float = 2.0
    """The same for effects that have seen the held-out steps, and so fit them too well."""
    most_leverage: float = 0.5
    """That of a season which has been seen twice."""
    kept_bias: float = 0.3
    """Most of a hold-out's bias belongs to its dates, and will not come again."""
    least_real_share: float = 0.4
    n_iterations: int = 6
    worst_cutoff: float = 3.0
    """The most that one cutoff's errors count for, over those of the median one."""


SETTINGS = CalibrationSettings()
_DISAGREEMENT = list(PRIORS).index("disagreement")


def uncalibrated(stats: PanelStats, season: int, h: int, is_around_point: bool) -> Distribution:
    """A random walk's, for when nothing can be held out."""
    far = max(min(h, stats.typical_length // 4), 2)
    far = far // season * season if far > season else far
    moving = stats.highs > stats.lows
    # Lone values are taken to move by a quarter, unless the panel shows that values stand still.
    size, change = np.log(4.0 if (stats.n_values == 1).all() else 1e100), 0.0
    if moving.any():
        lows, highs = stats.lows[moving], stats.highs[moving]
        changes = (highs - lows) / np.sqrt(stats.n_values[moving] - 1)
        size, change = np.log(np.median(np.maximum(-lows, highs) / changes)), np.median(changes)
    typical = (0.0, 0.5 * float(np.log(far)), float(size))
    return Distribution(
        ErrorScale(season, far, 1, typical=typical, typical_change=float(change)), is_around_point
    )


def calibrated(
    prior: Distribution, cases: HoldoutForecasts, outlook: Outlook, *, is_auto: bool = False
) -> Distribution:
    """A tree and a forest keep their numbers, so some steps are only for `AutoSetar`."""
    origins, errors = cases.origins, cases.actual - outlook.point
    prior = replace(prior, first_sales=_first_sales(cases, prior.are_unsold(origins)))
    # A closed day and an exact pattern have no spread to learn from.
    is_known = np.isfinite(errors) & (outlook.lows < outlook.highs)
    is_known &= (origins.patterns[:, :1] == 0) & (Record.of(origins).change[:, None] > 0)
    if is_known.sum() < SETTINGS.fewest_errors:
        return prior
    h = int(np.flatnonzero(is_known.any(axis=0))[-1]) + 1
    n_paths = len(np.unique(cases.keys[is_known.any(axis=1)])) * max(cases.cutoffs.max() / h, 1)
    n_separate = min(n_paths * min(SETTINGS.errors_in_a_path, h), is_known.sum())
    errors = np.where(is_known, errors, np.nan)
    largest = SETTINGS.largest_error if prior.is_around_point else SETTINGS.largest_error_of_mean
    typical = _typical(prior.scale, origins, h)
    if is_auto:
        errors = errors / _shocks(errors, typical(origins, outlook), cases.cutoffs)
    scale = _fitted_scale(typical, origins, outlook, errors, n_separate, largest)
    fitted = replace(prior, scale=scale)
    scales, classes = fitted.scales_and_classes(origins, outlook)
    scales = np.where(errors < 0, *fitted.sides(scales, origins, outlook))

    # Counts are spread over their unit, and other zeros below zero, so that quantiles of a smooth
    # shape round or clip to the right mass.
    jitters = np.random.Generator(np.random.PCG64(0)).random((2, *errors.shape))
    is_floor = (cases.actual == 0) & (outlook.lows == 0)
    spread = np.where(fitted.counted(origins), jitters - 0.5, -0.3 * scales * jitters * is_floor)
    tail = SETTINGS.furthest_tail
    scaled, twin = ((errors + spread) / np.where(scales > 0, scales, np.nan)).clip(-tail, tail)
    is_known = np.isfinite(scaled)
    trust = n_separate / (n_separate + SETTINGS.shape_prior)
    overall = trust * _shape(scaled[is_known]) + (1 - trust) * USUAL_SHAPE
    shapes, scores = np.tile(overall, (len(prior.shapes), 1)), np.full(jitters.shape, np.nan)
    for at in np.unique(classes[is_known]):
        own = scaled[is_member := is_known & (classes == at)]
        shape = _shape(own)
        scores[:, is_member] = np.interp([own, twin[is_member]], shape, SCORES)
        n_own = n_separate * len(own) / is_known.sum()
        share = trust * n_own / (n_own + SETTINGS.class_prior)
        shapes[at] += share * (shape - overall)
    shapes[-2:] = [_recentred(shape, prior.is_around_point) for shape in shapes[-2:]]
    luck = SETTINGS.own_luck + SETTINGS.seen_luck * is_auto
    shapes *= np.sqrt(1 + luck / n_paths)
    # Two draws of the jitter show how much of a score is real, and so how far it hides correlation.
    real = np.nanmean(scores[0] * scores[1]) / (np.nanmean(scores[0] ** 2) or 1.0)
    dilution = float(np.clip(real, SETTINGS.least_real_share, 1)) ** 2
    dependence = fitted_dependence(scores[0, :, :h], dilution, cases.cutoffs, cases.groups)
    if is_auto:
        dependence = as_smooth_as(scores[0, :, :h], dependence)
    return replace(fitted, shapes=np.sort(shapes), dependence=dependence)


def out_of_sample(distribution: Distribution, leverage: float) -> Distribution:
    """Wider by sqrt((1 + h) / (1 - h)), which is Akaike's final prediction error.

    Each series' own effects have seen the held-out steps. With a mean leverage of h, the errors
    there have 1 - h times the noise's variance, and errors in the future have 1 + h times.
    """
    leverage = min(leverage, SETTINGS.most_leverage)
    widening = np.sqrt((1 + leverage) / (1 - leverage))
    return replace(distribution, shapes=distribution.shapes * widening)


def _shocks(errors: Floats, scales: Floats, cutoffs: Ints) -> Floats:
    """For each case, how far its cutoff's errors exceed what an ordinary bad one has. At least 1.

    A lockdown in the hold-out would otherwise set the width of every later interval.
    """
    sizes = np.abs(errors) / np.where(scales > 0, scales, np.nan)
    is_known = np.isfinite(sizes)
    places = np.unique(cutoffs, return_inverse=True)[1]
    counts = np.bincount(places, is_known.sum(axis=1))
    capped = np.where(is_known, sizes.clip(max=SETTINGS.furthest_tail), 0.0)
    means = np.bincount(places, capped.sum(axis=1)) / counts.clip(1)
    usual = max(float(np.median(means[counts > 0])), 1.0) if counts.any() else 1.0
    return np.asarray((means / (SETTINGS.worst_cutoff * usual)).clip(1)[places, None])


def _first_sales(cases: HoldoutForecasts, is_unsold: Flags) -> Floats:
    """The quantiles of what followed a history of zeros."""
    followed = np.sort(cases.actual[is_unsold][np.isfinite(cases.actual[is_unsold])])
    followed, n_series = followed.clip(0), len(np.unique(cases.keys[is_unsold]))
    if not len(followed):
        return np.zeros(len(SCORES))
    n_zeros = len(followed) * SETTINGS.idle_series / n_series
    ranks = np.floor(PROBABILITIES * (len(followed) + n_zeros) - n_zeros).astype(np.int64)
    return np.where(ranks >= 0, followed[ranks.clip(0)], 0.0)


def _evenly_spread(n: int) -> Floats:
    """Between 0 and 1, by the golden ratio, which keeps step with no season."""
    return (np.arange(1, n + 1, dtype=np.float64) * 0.6180339887498949) % 1


def _typical(scale: ErrorScale, origins: Origins, h: int) -> ErrorScale:
    ratios, trust = scale.log_ratios(origins)
    seasonal, far, size = (
        float(np.median(own[known > 0])) if known.any() else default
        for own, known, default in zip(ratios, trust, scale.typical, strict=True)
    )
    change = float(np.median(Record.of(origins).change))
    return replace(scale, h=h, typical=(seasonal, far, size), typical_change=change)


def _fitted_scale(
    scale: ErrorScale,
    origins: Origins,
    outlook: Outlook,
    errors: Floats,
    n_separate: float,
    largest: float,
) -> ErrorScale:
    """A regression of the errors' sizes with a log link, drawn toward the priors."""
    base, terms = scale.terms(origins, outlook)
    cells = np.flatnonzero(np.isfinite(errors) & (base > 0))
    cells = cells[_evenly_spread(len(cells)) < SETTINGS.most_errors / max(len(cells), 1)]
    at = np.unravel_index(cells, errors.shape)
    regressors = np.array([np.broadcast_to(term, errors.shape)[at] for term in terms])
    sizes = np.abs(errors[at]) / base[at]
    means, deviations = np.array(list(PRIORS.values())).T
    weight = n_separate / max(len(cells), 1)
    information = weight * np.einsum("ic,jc->ij", regressors, regressors) + np.diag(deviations**-2)
    coefficients = means.copy()
    if len(cells) and (usual := np.mean(np.minimum(sizes, np.quantile(sizes, 0.95)))) > 0:
        coefficients[0] = np.log(usual)
    for _ in range(SETTINGS.n_iterations):
        ratios = sizes * np.exp(-np.einsum("i,ic->c", coefficients, regressors))
        slope = weight * np.einsum("ic,c->i", regressors, np.minimum(ratios, largest) - 1)
        pull = (means - coefficients) / deviations**2
        coefficients += np.linalg.solve(information, slope + pull).clip(-1, 1)
        # Members that disagree are never a sign of safety, whatever one hold-out suggests.
        coefficients[_DISAGREEMENT] = max(coefficients[_DISAGREEMENT], 0.0)
    growth = (
        (max(scale.typical[1], 0) + coefficients[1]) / np.log(scale.far) if scale.h > 2 else 0.5
    )
    fitted = tuple(coefficients.tolist())
    return replace(scale, coefficients=fitted, growth=float(np.clip(growth, 0.2, 1.0)))


def _shape(errors: Floats) -> Floats:
    """The errors' quantiles at `SCORES`. Past the sample's ends they go on as a normal's would."""
    errors, n = np.sort(errors), len(errors)
    found = np.interp(PROBABILITIES * (n + 1) - 1, np.arange(n), errors)
    reach, middle = NormalDist().inv_cdf(n / (n + 1)) if n > 1 else 0.5, found[len(found) // 2]
    shape: Floats = middle + (found - middle) * np.maximum(np.abs(SCORES) / reach, 1.0)
    return shape


def _recentred(shape: Floats, is_around_point: bool) -> Floats:
    """A bias that is taken out comes back as spread, of either sign."""
    bias, reach = shape[len(shape) // 2], SETTINGS.largest_error
    if not is_around_point:
        bias = np.average(shape.clip(bias - reach, bias + reach), weights=np.exp(-(SCORES**2) / 2))
    dropped = (1 - SETTINGS.kept_bias) * bias
    recentred: Floats = (shape - bias) * np.sqrt(1 + (dropped / 1.25) ** 2) + (bias - dropped)
    return recentred
