"""The ranges in which the filter's settings, as read from a file, make a working model."""

from __future__ import annotations

from polars_setar._checks import require
from polars_setar._native.decomposition import FilterSettings


def check_filter(settings: FilterSettings) -> None:
    require(1 <= len(settings.candidates) == len(settings.log_priors) <= 1000, "the dynamics")
    require(all(-1000 <= prior <= 0 for prior in settings.log_priors), "the dynamics' prior")
    for each in (*settings.candidates, settings.neutral):
        variances = (each.noise, each.level, each.slope, each.transient, each.persistence)
        require(0 <= min(variances) <= max(variances) <= 1, "a way of moving")
        require(each.noise >= 1e-6 and each.persistence < 0.9999, "a way of moving")
    require(1 <= settings.most_passes <= 100, "the filter's passes")
    shares = (settings.least_mean, settings.least_step, settings.starting_weight)
    require(1e-9 <= min(shares) <= max(shares) <= 1, "a setting of the link")
    require(settings.most_quietness >= 1, "a setting of the link")
    numbers = [value for value in vars(settings).values() if not isinstance(value, tuple)]
    numbers = [value for value in numbers if isinstance(value, int | float)]
    numbers += settings.thresholds
    require(1e-12 <= min(numbers) <= max(numbers) <= 1e9, "a setting of the filter")
