"""AutoSetar's hand-set numbers. None is read after the fit: members keep what they need."""

from __future__ import annotations

from dataclasses import dataclass

from polars_setar._predict.holdout import HoldoutSettings


@dataclass(frozen=True)
class SeasonSearch:
    longest: int = 60
    most_series: int = 200
    most_values: int = 1024
    weakest: float = 0.08
    """The least autocorrelation, of the directions of change, that counts as a season."""
    standard_errors: float = 3.5
    """Chance peaks among 60 periods stay below this."""
    share_of_strongest: float = 0.8
    """A shorter period this strong is the season, and the strongest one of its multiples."""


@dataclass(frozen=True)
class TreeShape:
    max_depth: int
    rows_for_a_regressor: int
    """In the smallest leaf."""
    error_threshold: float
    shrinkage: float
    """Toward the parent's fit, in rows for each regressor."""


@dataclass(frozen=True)
class RecursiveSettings:
    usual: TreeShape = TreeShape(6, 10, 0.002, 1.0)
    deep: TreeShape = TreeShape(24, 3, 0.02, 0.0)
    """For dynamics with little noise, where small leaves pay."""
    trial_rows: int = 40_000
    tree_rows: int = 80_000
    """Samples past these sizes bought no accuracy."""
    large_panel_rows: int = 2_500_000
    """Each multiple of this earns one more sample's worth of rows, up to ten."""
    usual_width: int = 32
    """A row's cost grows with its width, so wider designs get fewer rows."""
    fewest_sampled_rows: int = 40
    """For each regressor."""
    trees_in_all: int = 12
    most_trees: int = 4
    bagging_fraction: float = 0.8
    n_thresholds: int = 7
    """Eight bins take three bits, so the kernel sums several regressors at once."""
    quantile_rows: int = 256
    rows_for_a_lag: int = 8
    """Lags are thinned until there are this many complete rows for each."""
    most_static_regressors: int = 16
    """More are only split on, since a leaf's cost is quadratic in its regressors."""
    small_panel_rows: int = 2000
    """Below this, anything estimated can be worse than repeating the past."""


@dataclass(frozen=True)
class BlendSettings:
    sharpness: float = 10
    """Weights go by (best score / score) to this power."""
    greedy_share: float = 0.25
    greedy_steps: int = 4
    """The rest of the weight goes, in steps, to whichever member most improves the blend."""
    smallest_weight: float = 0.04
    """A member below this is not worth its time."""
    most_errors: int = 50_000
    exact_score: float = 1e-7
    held_share: float = 0.5
    """A few held trees among many barely move the blend, and are not reported."""


@dataclass(frozen=True)
class Settings:
    season: SeasonSearch = SeasonSearch()
    holdout: HoldoutSettings = HoldoutSettings()
    recursive: RecursiveSettings = RecursiveSettings()
    blend: BlendSettings = BlendSettings()


SETTINGS = Settings()
