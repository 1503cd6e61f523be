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
    trial_rows: int = 300
    tree_rows: int = 900
    """For each regressor. Samples twice the size bought a thousandth of the error."""
    thorough_rows: tuple[int, int] = (36_000, 90_000)
    """The least for a trial and a final tree, once recursive trees are known to suit the panel."""
    trees_in_all: int = 6
    most_trees: int = 4
    bagging_fraction: float = 0.8
    rows_for_a_lag: int = 8
    """Lags are thinned until there are this many complete rows for each."""
    fewest_rows_for_a_lag: int = 3
    """A tree that is left with fewer is not grown."""


@dataclass(frozen=True)
class EffectSearch:
    most_crossing: float = 0.05
    """With more of the values across zero from the rest of their series, effects add."""
    series_for_a_launch: int = 5
    launch_odds: float = 3.0
    """With this many series, and lasting starts to one that fades, a first sale is a launch."""
    history: int = 27_000
    """Steps of each series that are used: three years of hours."""
    holiday_days: int = 6
    """Of run-up and aftermath."""
    level_seasons: int = 5
    """The width of the level that short effects are measured against."""
    fine_year_share: float = 0.25
    """The same, as a share of the year, for the finer of the two yearly curves."""
    season_half_life: float = 12.0
    """In cycles, after which a series' own season has half forgotten a value."""
    shortest_half_life: int = 365
    """In steps, for cycles shorter than a year, where there are enough of them."""
    first_sweeps: tuple[int, int] = (1, 2)
    """For the median and the mean."""
    covariate_sweeps: int = 2
    n_knots: int = 8
    most_plain_values: int = 12
    """A number with no more distinct values gets a level for each."""
    most_covariate_terms: int = 12
    covariate_evidence: float = 3.5
    """Standard errors by which a covariate's effect must carry over from fold to fold."""
    lone_evidence: float = 60.0
    """The squared standard errors that a covariate needs if it varies in one fold only."""
    lag_evidence: float = 5.0
    most_lag: int = 60
    most_lags: int = 2
    level_evidence: float = 5.0
    """The squared standard errors past which one level stands out from the rest of its effect."""
    holiday_evidence: float = 2.0
    search_evidence: float = 12.0
    """The same for a holiday that was given, and for a day among the hundreds that are searched."""
    fewest_witnesses: int = 5
    """The series that it takes to believe in a day that has been seen only once."""
    prior_freedom: float = 4.0
    """The weight of the usual noise against that which an effect's own folds show."""
    least_spread: float = 1.15
    """Series get their own version of an effect if they differ this much more than by chance."""
    most_groupings: int = 3
    most_groups: int = 200


@dataclass(frozen=True)
class DirectSettings:
    shapes: tuple[TreeShape, TreeShape] = (
        TreeShape(5, 12, 0.001, 3.0),
        TreeShape(3, 60, 0.002, 30.0),
    )
    """For the median and the mean. Least squares on heavy tails needs the larger leaves."""
    trial_rows: int = 400
    tree_rows: int = 1200
    """For each regressor."""
    least_rows: tuple[int, int] = (16_000, 40_000)
    large_panel: int = 50_000
    """From this many rows on, a trial and a final tree get at least those, for sharp dynamics."""
    trees_in_all: int = 4
    most_trees: int = 4
    tolerance: float = 0.7
    """Of the Huber weights, for the median."""
    largest: tuple[float, float] = (15.0, 60.0)
    """Units that a value counts for, for the median and for the mean."""
    fading_power: float = -0.5
    """The latest values matter less with each step, as about this power of it."""
    rows_for_a_regressor: int = 12
    """With fewer, only the main anchors are used, and with fewer still, none."""
    most_covariates: int = 8
    most_indicators: int = 12


@dataclass(frozen=True)
class LocalSettings:
    level_gains: tuple[float, ...] = (0.01, 0.03, 0.06, 0.12, 0.2, 0.35, 0.5, 0.7, 0.95)
    trend_gains: tuple[tuple[float, float], ...] = tuple(
        (level, level * share) for level in (0.1, 0.25, 0.5, 0.9) for share in (0.02, 0.1, 0.3)
    )
    damping: float = 0.93
    theta_drift: float = 0.5
    rows_for_a_trend: int = 2000
    length_for_a_trend: int = 50
    """Below either, trees cannot learn how far to trust a trend, so a whole drift is tried too."""
    span: int = 200
    """Or ten seasons, if that is more."""
    cycles_averaged: int = 4
    growth_stretch: int = 60
    """The panel's growth is measured between years, or else between this many steps."""
    series_for_growth: float = 20.0
    """With about this many series of equal size, half of it is believed."""


@dataclass(frozen=True)
class BlendSettings:
    sharpness: tuple[float, float] = (18, 9)
    """Weights go by (best score / score) to this power. Squared errors are the noisier."""
    least_sharpness: float = 3
    telling_values: int = 100
    """With this many held-out values the power is halved, since scores are then mostly luck."""
    direct_priors: tuple[float, float] = (2.0, 0.8)
    """For the median, direct trees hold up best from one period to the next. Sums favour means."""
    rows_for_trees: int = 60
    """With this many values in all, a tree's weight is halved: it has had little to pool."""
    smallest_weight: float = 0.06
    """A member below this is not worth its time."""
    single_share: float = 0.7
    """For the mean, the share of the score on single series. The rest is on their sums."""
    sum_share: float = 0.2
    """And within each, the share on the sum over the horizon."""
    most_groupings: int = 3
    clear_lead: tuple[float, float] = (0.8, 0.96)
    """A recursive member this far ahead, on a small panel and a large one, calls up the others."""
    large_panel: int = 5000
    exact_score: float = 1e-7
    held_share: float = 0.5
    """A few held trees among many barely move the blend, and are not reported."""


@dataclass(frozen=True)
class Settings:
    season: SeasonSearch = SeasonSearch()
    holdout: HoldoutSettings = HoldoutSettings()
    recursive: RecursiveSettings = RecursiveSettings()
    effects: EffectSearch = EffectSearch()
    direct: DirectSettings = DirectSettings()
    local: LocalSettings = LocalSettings()
    blend: BlendSettings = BlendSettings()
    widest_sample: int = 48
    """Past this many regressors a sample stops growing, since each row costs more too."""
    n_thresholds: int = 7
    """Eight bins take three bits, so the kernel sums several regressors at once."""
    quantile_rows: int = 256
    chunk_rows: int = 3072
    """Small, so that even the root of a small sample keeps several threads busy."""
    n_warmups: int = 2
    """Pooled regressions that set the Huber weights."""
    member_rows: int = 300_000
    """The members of a larger panel learn from a sample of its series."""
    effect_rows: tuple[int, int] = (300_000, 2_000_000)
    """The same for its effects, under the median and the mean. Totals need them more exact."""
    size_preference: float = 0.75
    """For the mean, a series' chance of being in a sample goes by its size to this power."""
    memory_seasons: int = 30
    least_memory: int = 400
    """Steps of history that cover what any member reads."""
    longest_hole: int = 2100
    """Holes are kept up to this many steps, so that a week of 5-minute steps stays in phase."""
    least_count: float = 0.5
    """The median of a count is a whole number, and mostly zero where a blend says less."""
    totals_doubt: float = 2.0
    """For each grouping, so that all the groups together count half as much as the series do."""
    warned_shortfall: float = 0.05
    fewest_for_a_shortfall: int = 30
    """With fewer held-out values, a shortfall is luck."""


SETTINGS = Settings()
