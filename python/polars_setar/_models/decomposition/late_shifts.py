"""Level shifts that no single step shows, but that weeks at the new level do.

The filter judges a shift against the largest one-step errors, which in a noisy series hide it. The
means of whole cycles are far less noisy, and a step among them is judged by its Bayes factor.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import Flags, Floats, Ints, Panel
from polars_setar._limits import MAX_LAG


@dataclass(frozen=True)
class LateShifts:
    """`_fit/settings.py` gives the values and reasons."""

    block: int
    youngest: int
    oldest: int
    """This and `youngest` are in blocks. Twice as many as this are read."""
    probability: float
    deviation: float

    def find(self, panel: Panel, remainder: Floats) -> tuple[Flags, Ints]:
        """The series whose level has more likely shifted than not, and each one's rows since."""
        n_blocks = min(2 * self.oldest, int(panel.lengths.max(initial=0)) // self.block)
        is_shifted = np.zeros(panel.n_series, dtype=np.bool_)
        if n_blocks < 4 * self.youngest:
            return is_shifted, np.zeros(0, dtype=np.int64)
        latest = panel.tails(remainder, n_blocks * self.block)[:, ::-1]
        is_known = ~np.isnan(latest)
        latest = np.where(is_known, latest, 0.0)
        shape = (panel.n_series, n_blocks, self.block)
        sums, counts = (np.einsum("sbt->sb", a.reshape(shape)) for a in (latest, 1.0 * is_known))
        # A series with an empty block is young or intermittent, and is left to the filter.
        is_whole = (sums > 0).all(axis=1)
        is_shifted[is_whole] = self._odds(np.log(sums[is_whole] / counts[is_whole])) > 1

        # The step that leaves the least squared error has the largest centred cumulative sum.
        n_since = is_known[is_shifted].cumsum(axis=1)
        totals = latest[is_shifted].cumsum(axis=1)
        centred = totals - n_since * totals[:, -1:] / n_since[:, -1:]
        gains = centred**2 / (n_since * (n_since[:, -1:] - n_since)).clip(1)
        first, end = (self.youngest - 1) * self.block, (self.oldest + 1) * self.block
        return is_shifted, gains[:, first : min(end, gains.shape[1] - 1)].argmax(axis=1) + first + 1

    def _odds(self, logs: Floats) -> Floats:
        """The posterior odds of a step d, from the blocks' logarithms, the latest first.

        d has the variance v = noise x (1 / blocks since + 1 / blocks before) x (1 + r) / (1 - r),
        where r is the residuals' autocorrelation. Under a normal prior of variance s, its Bayes
        factor is sqrt(1 - k) exp(k d^2 / (2 v)), with k = s / (s + v).
        """
        n = logs.shape[1]
        ages = np.arange(self.youngest, min(self.oldest, n // 2) + 1)
        logs = logs - logs.mean(axis=1, keepdims=True)
        spans = 1 / ages + 1 / (n - ages)
        steps = logs.cumsum(axis=1)[:, ages - 1] * spans
        squares = ((logs**2).sum(axis=1, keepdims=True) - steps**2 / spans).clip(1e-6)
        moves = np.diff(logs, axis=1)
        moved = (moves**2).sum(axis=1, keepdims=True) + steps * (steps + 2 * moves[:, ages - 1])
        persistence = (1 - moved / (2 * squares)).clip(0, 0.95)
        variances = squares / (n - 2) * spans * (1 + persistence) / (1 - persistence)
        kept = self.deviation**2 / (self.deviation**2 + variances)
        # The variance is an estimate from few separate blocks, so the tail is Student's.
        degrees = (n - 2) * (1 - persistence) / (1 + persistence)
        evidence = (degrees + 1) / 2 * np.log1p(kept * steps**2 / variances / degrees)
        factors = np.sqrt(1 - kept) * np.exp(evidence.clip(max=50))
        return np.asarray(factors.mean(axis=1) * self.probability / (1 - self.probability))

    def check(self) -> None:
        require(1 <= self.block <= MAX_LAG and 2 <= self.youngest <= self.oldest <= 100, "a shift")
        require(0 < self.probability < 1 and 0 < self.deviation < 100, "the prior of a shift")
