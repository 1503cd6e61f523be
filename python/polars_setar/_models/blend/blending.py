"""How the members' forecasts are weighted for each series, and combined."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import Flags, Floats
from polars_setar._models.blend import combining
from polars_setar._models.blend.series_weights import SeriesWeights
from polars_setar._models.intervals.outlook import Outlook
from polars_setar._models.member import Limits, Member, Paths
from polars_setar._models.origins import Origins


@dataclass(frozen=True)
class Blending:
    """The defaults suit a tree or a forest, which is a blend of one."""

    weights: tuple[float, ...] = ()
    """For each member."""
    holds_each: bool = False
    """Whether each member is held in the bounds before it is blended, and not just the blend."""
    held_share: float = 0.0
    """A series is reported once the bounds have held this much of its blend."""
    least_count: float = 0.0
    """A forecast of a count below this is zero, as its median would be."""
    stray_settings: tuple[float, int] = (1.0, 0)
    """The tolerance and rounds of `without_strays`. With no round, the blend is a weighted mean."""
    mature_length: int = 0
    """A member that takes the season from a series' own past counts for less on a shorter one."""
    series_weights: SeriesWeights | None = None
    """Only in files of format 3."""

    def weights_for(self, members: Sequence[Member], origins: Origins) -> Floats:
        """(members, series). Only the members of the highest rank that take a series have any."""
        by_member = zip(members, self.weights, strict=True)
        weights = np.array([weight * member.aptness(origins) for member, weight in by_member])
        if self.series_weights:
            weights *= origins.states["blend/weights"].T
        if self.mature_length:
            sees_effects = [member.view == "whole" for member in members]
            weights[sees_effects] *= (origins.lengths / self.mature_length).clip(0.01, 1) ** 4
        ranks = np.where(weights > 0, np.array([[member.rank] for member in members]), -np.inf)
        weights[ranks < ranks.max(axis=0)] = 0.0
        return np.asarray(weights / np.where(weights.any(axis=0), weights.sum(axis=0), 1.0))

    def __call__(
        self,
        members: Sequence[Member],
        origins: Origins,
        paths: Sequence[Paths],
        limits: Limits,
        *,
        wants_disagreement: bool,
    ) -> tuple[Outlook, Flags]:
        """The forecasts, and the series that the bounds have held."""
        weights = self.weights_for(members, origins)
        weighted = combining.weighted(weights, [each.values for each in paths])
        point = combining.mean_of(weighted, limits.lows.shape)
        point = combining.without_strays(weighted, point, *self.stray_settings)
        disagreement = np.broadcast_to(0.0, point.shape)
        if wants_disagreement and len(paths) > 1:
            disagreement = combining.disagreement_of(weighted, point)
        if self.least_count:
            point[(origins.states["effects/is_slow"][:, None] > 0) & (point < self.least_count)] = 0
        np.clip(point, limits.lows, limits.highs, out=point)
        point[origins.lengths == 0] = np.nan

        held_share = np.zeros(len(origins.lengths))
        for weight, (_, share) in zip(weights, paths, strict=True):
            held_share += weight * share
        # A constant series that stays constant is no news.
        varies = origins.extents[:, 0] < origins.extents[:, 1]
        is_held = (held_share > 0) & (held_share >= self.held_share) & varies
        usual_noise = np.broadcast_to(0.0, point.shape)
        return Outlook(point, disagreement, limits.lows, limits.highs, usual_noise), is_held

    def check(self, n_members: int) -> None:
        require(len(self.weights) == n_members, "the number of weights")
        require(all(0 < weight <= 1 for weight in self.weights), "a member's weight")
        tolerance, n_rounds = self.stray_settings
        require(0.01 <= tolerance <= 100 and 0 <= n_rounds <= 10, "the blend's tolerance")
        require(self.mature_length >= 0, "the length of a mature series")
        if self.series_weights:
            self.series_weights.check()
