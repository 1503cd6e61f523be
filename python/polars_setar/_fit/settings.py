"""AutoSetar's hand-set numbers. None is read after the fit: members keep what they need."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class SeasonSearch:
    most_series: int = 24
    most_values: int = 16_384
    """The latest of each series that are looked at."""
    fewest_cycles: float = 3.0
    """With fewer, a cycle cannot be told from a wandering level."""
    oversampling: int = 8
    """Of the periodogram, so that a period is exact enough for its higher harmonics."""
    neighbours: int = 16
    """Frequencies either side whose median is the background of a peak."""
    most_harmonics: int = 16
    """A smooth season shows in one, and a sharp one in many. Each power of two is tried."""
    significance: float = 5.5
    """In standard errors. Chance peaks among thousands of periods stay below this."""
    least_power: float = 2.0
    """Over the background, so that a large panel does not find a season too weak to matter."""
    known_margin: float = 0.03
    """A frequency within this share of a known season's harmonic belongs to that season."""


@dataclass(frozen=True)
class TreeShape:
    max_depth: int
    rows_for_a_regressor: int
    """In the smallest leaf."""
    error_threshold: float
    shrinkage: float
    """Toward the parent's fit, in rows for each regressor."""


@dataclass(frozen=True)
class Objective:
    is_mean: bool
    direct_shape: TreeShape
    """Least squares on heavy tails needs the larger leaves."""
    tolerance: float | None
    """Of the direct trees' Huber weights, in standard errors. None is least squares."""
    largest: float
    """In a series' mean changes: the most that a value counts for in a direct tree."""
    size_preference: float
    """A series' chance of being in the sample goes by its size to this power."""
    least_count: float
    """The median of a count is a whole number, and mostly zero where a blend says less."""
    stray_rounds: int
    """Of discounting members that stray from the others. Means stay linear, so that they add up."""
    tree_prior: float
    """Over a member that pools nothing. For the median, trees hold up best from one period to the
    next, and sums favour plain means."""


@dataclass(frozen=True)
class RecursiveSettings:
    usual: TreeShape = TreeShape(6, 10, 0.002, 1.0)
    deep: TreeShape = TreeShape(24, 3, 0.02, 0.0)
    """For dynamics with little noise, where small leaves pay."""
    rows: int = 60_000
    """The most that a tree is grown on."""
    most_trees: int = 3
    """Besides the first, for a member that has all the weight."""
    bagging_fraction: float = 0.8
    rows_for_a_lag: int = 8
    """Lags are thinned until there are this many complete rows for each."""
    fewest_rows_for_a_lag: int = 3
    """A tree that is left with fewer is not grown."""
    mean_seasons: tuple[int, ...] = (4, 12)
    """The seasons that long means are over."""


@dataclass(frozen=True)
class FilterPriors:
    """The filter of each series. Variances are relative to that of the noise, unless stated."""

    level_variances: tuple[float, float, int] = (1e-4, 30.0, 4)
    """Of the level's shocks: from nearly fixed to a random walk, and how many in even ratios."""
    slope_share: float = 0.03
    """Of the slope's shocks, over the level's, for a slope that is not fixed."""
    transients: tuple[tuple[float, float], ...] = ((1.0, 0.6), (2.0, 0.9))
    """The variance of the transient's shocks, and its persistence."""
    largest_transient: float = 30.0
    """For one more, whose persistence goes by the frequency."""
    neutral_level: float = 3e-3
    """To start from, with no other shock. A slow level leaves the effects their credit."""
    prior_series: float = 3.0
    """The series that the flat prior over these is worth, beside the panel's own."""
    likelihood_cycles: int = 25
    likelihood_spans: tuple[int, int] = (300, 600)
    """The dynamics are judged on that many of the latest cycles, within these numbers of rows."""
    likelihood_power: float = 0.5
    """Tempers the likelihood, since real errors are not normal."""
    slope_deviation: float = 1.0
    """Of the first slope, in logarithms over a typical history."""
    least_deviation: float = 1e-4
    """Of a one-step error, in logarithms, so that an exact series has a finite weight."""
    huber: float = 2.6
    """In standard errors. A larger error counts for less in the effects."""
    poisson_share: float = 0.2
    """The variance that a row gains for each time that its mean goes into its series' mean."""
    quiet_share: float = 0.2
    """The same for the square of how many times its factor goes into that of busy times."""
    most_quietness: float = 10.0
    """In those times, so that zeros still teach the effects that they are closed."""
    zero_amount: float = 3e-3
    """As a share of the series' mean: the standard error of a zero."""
    least_mean: float = 2e-3
    """As a share of the series' mean. The link is never linearised any lower."""
    least_sale_mean: float = 0.2
    """As a share of the row's own sale: the same floor, up to the series' mean."""
    rare_selling: float = 0.25
    """A chance of a sale. The link of a series that never sells as often stays near its start."""
    least_step: float = 0.02
    """The most that one round divides a mean by."""
    starting_window: int = 12
    """Sales either side, for the moving average that the link starts from."""
    starting_weight: float = 0.8
    """Of a row's own value in that start, in a series with no zeros."""
    informative_excess: float = 2.0
    """With more extra variance than this, members see partly the smoothed level."""
    threshold: float = 3.8
    shift_threshold: float = 4.2
    """In standard errors: where an outlier or a turn, and where a shift, begins to count."""
    steepness: float = 4.0
    """Half of a disturbance is taken out at 1.22 thresholds, and 97% at two."""
    least_disturbance: float = 0.01
    """The least ordinary error, in logarithms. The members follow smaller moves."""
    rare_count: float = 4.5
    rare_share: float = 0.01
    """Up to that count, plus this share of the sales, may be disturbed. More are its nature."""
    largest_rare_share: float = 0.125
    """Of the sales, so that the few sales of a slow mover are never spikes."""
    most_passes: int = 5
    """Of the smoother, each of which finds a shift, a turn or some outliers."""
    turn_settlings: float = 3.0
    """The frequency's settling times that must follow a turn."""
    doubt_settlings: float = 7.0
    """And those for which an interval still allows that a shift may pass."""
    persistence_power: float = 200.0
    """A last outlier lasts with the chance (1 - the noise's share of the error) to this power."""
    slope_caution: float = 1.0
    """A slope is halved where its square is this many times its variance."""


@dataclass(frozen=True)
class ShrinkageSettings:
    deviations: tuple[float, float, int] = (3e-4, 3.0, 9)
    """The grid of a coefficient's prior standard deviation, besides zero: its ends and its size."""
    sizeable: float = 0.09
    """The least of those for a covariate's slope."""
    doubt: float = 0.5
    """The prior probability that a term has no effect."""
    minor_doubt: float = 0.9
    """The same for bends, lags and interactions, of which there are many."""
    searched_doubt: float = 0.995
    """The same for a day or period that was picked from hundreds."""
    prior_series: float = 0.5
    """The series or groups that those priors are worth, beside the panel's own."""
    mixture_rounds: int = 15
    """Of expectation-maximisation, for the weights of a prior."""
    shared_sweeps: int = 100
    own_sweeps: int = 4
    """The most, for each estimate of the noise."""
    first_noise_share: float = 0.02
    """Of the variance with no effects. From higher up, a short series' season passes for noise."""
    own_noise_share: float = 0.5
    """The same for a series' own effects, which add little to the shared ones."""
    most_passes: int = 3
    settled: float = 0.001
    """Of the shared effects' fit. It ends once a pass moves the mean time by this share of its
    variance."""
    least_own_share: float = 0.03
    """A series' own term that would keep less of its estimate is not fitted."""
    least_evidence: float = 0.3
    """In logarithms of a Bayes factor. A term with less has shrunk to nothing, and is left out."""
    least_own_evidence: float = 3.0
    """The same for the groups' or the series' versions, whose prior was fitted to them."""
    largest_correlation: float = 0.9
    """Of the panel's common shock from one step to the next."""
    least_within_share: float = 0.1
    """Of a covariate's changes. With less differing between series, only its mean is used."""
    group_shock_share: float = 0.05
    """Of the common shock's variance: what series with the same covariates have besides."""
    most_groupings: int = 3
    most_groups: int = 200
    n_error_rows: int = 32
    """Stand for the covariance of the panel's coefficients, which would be large to save."""


@dataclass(frozen=True)
class TermSettings:
    most_harmonics: int = 48
    interaction_harmonics: int = 3
    """Of the day, where its shape depends on the weekday, the year or a covariate."""
    smooth_harmonics: int = 3
    """Of the week and the year. These take credit before days do, and the sharper ones after."""
    least_cycles: float = 1.05
    """Of history, before a season is looked for."""
    selling_share: float = 0.2
    """Of a series' mean. Its age counts from its first value above this."""
    n_knots: int = 5
    n_halvings: int = 7
    """Of the range of an age, for the knots of its curve."""
    fewest_for_a_curve: int = 4
    """Distinct values of a number."""
    least_proportion: float = 0.01
    """As a share of its range: added to a number that starts at zero, before its logarithm."""
    reach: float = 1.0
    """In widths of its range: how far past it a number's effect carries."""
    log_reach: float = 1.1
    """The same at least, in logarithms, for an elasticity: a factor of three."""
    far_share: float = 0.75
    """In widths of its range: a planned value further outside is warned of."""
    relative_spread: float = 0.7
    """Where series differ by this many times what each varies, each has its own usual value."""
    sample_rows: int = 20_000
    """For the quantiles of a number."""
    n_detailed: int = 6
    """The covariates that get bends, lags and interactions with no sign of needing them."""
    lag_evidence: float = 5.0
    """In standard errors."""
    most_lag: int = 60
    spare_lags: int = 10
    most_lags: int = 2
    shortest_course: float = 3.0
    """In steps: the mean run from which a flag may have a course."""
    longest_course: int = 5
    """The first steps of a run that may each have an effect."""
    fewest_sightings: int = 3
    """Before a holiday may drift, or holidays may differ on one weekday."""
    most_drifts: int = 5
    """The latest years between which a named holiday may drift."""


@dataclass(frozen=True)
class DaySearch:
    single_days: int = 7
    """Before and after a holiday, each of which may have an effect of its own."""
    spans: tuple[int, ...] = (2, 3, 5, 7, 10, 14, 21, 30)
    """In days: the run-ups and aftermaths that are tried."""
    easter_days: tuple[int, int] = (-49, 61)
    """The range of the feasts that move with it."""
    baseline_days: tuple[int, int] = (29, 91)
    """The running medians that a day and a span are measured against."""
    fewest_periods: int = 7
    """In such a median."""
    least_level: float = 0.05
    """Added to a remainder, in units of its mean, so that the logarithm of zero is finite."""
    evidence: float = 10.0
    """The squared standard errors from which a day becomes a term."""
    most_days: int = 50


@dataclass(frozen=True)
class ChangeSettings:
    probability: float = 0.05
    """That a series' pattern has changed at any of the times that are tried."""
    ages: tuple[int, ...] = (2, 3, 4, 5, 6, 8, 11, 16)
    """In cycles. The first is only for years: two like weeks are often two holidays."""
    broad_deviation: float = 0.3
    """In logarithms: of each phase's step, where all of them move."""
    narrow_deviation: float = 1.5
    narrow_share: float = 0.2
    """The same where only this share of them move, as when a shop opens on Sundays."""
    shift_deviation: float = 0.7
    """The same for a step in the level."""
    least_amount: float = 0.1
    """As a share of the mean: added to a value, so that the logarithm of zero is finite."""
    pooled_blocks: float = 8.0
    """The cycles that the other phases' noise is worth, beside a phase's own."""
    least_probability: float = 0.2
    """A change that is less likely is not worth a second fit."""
    flag_cycles: int = 4
    """The cycles that a flag's effect is measured over at a time, in a season of days or less."""


@dataclass(frozen=True)
class DecompositionSettings:
    filter: FilterPriors = FilterPriors()
    shrinkage: ShrinkageSettings = ShrinkageSettings()
    terms: TermSettings = TermSettings()
    days: DaySearch = DaySearch()
    changes: ChangeSettings = ChangeSettings()
    outage_chance: float = 0.01
    """A run of zeros is an outage if fewer than this many as long are expected in its series."""
    outage_selling: float = 0.85
    """The share of its other steps that a series must sell on. A slow mover's gaps come again."""
    many_series: int = 32
    """From this many on, each series' fit takes shortcuts."""
    least_own_size: float = 0.2
    """A series then gets a second round if its own effects are this share of its noise."""
    own_years: int = 4
    own_steps: int = 1100
    """Its own effects then come from that many years, and at least this many steps."""

    offset_multiple: float = 3.0
    """Of the depth of a series' low quantile below zero."""
    offset_size: float = 1.0
    """Of the series' mean size. A series that crosses zero has no floor near it."""
    offset_ramp: float = 30.0
    """That part is at most this many depths, so that the offset starts smoothly from zero."""
    offset_quantile: float = 0.002
    light_power: float = 2.0
    """A light row's standard error, not its variance, is divided by its weight. People make light
    of rows that are far off, and the level would follow those through a little more noise."""
    launch_gaps: float = 7.0
    """A longer wait for a first sale, in mean gaps between sales, has a chance under 0.1%."""
    closed_weeks: int = 3
    closed_years: int = 2
    """The blanks that a time of the week, or of the year, must end in to be closed."""
    open_share: float = 0.1
    """A time that has sold more often than this, over its series' rate, is not closed."""
    false_share: float = 0.1
    """Of the closed times: the most that may be blank by chance."""
    closed_below: float = 0.01
    """A factor below this is what the link makes of zero."""
    largest_rise: float = 4.0
    """Over the highest factor of a series' history."""
    least_anomaly: float = 0.2
    """In logarithms. A smaller correction is not listed."""


@dataclass(frozen=True)
class DirectSettings:
    rows: int = 10_000
    """The most that a tree is grown on."""
    most_trees: int = 3
    usual_wandering: float = 2.0
    """Smoother series, whose change over a horizon is more than this many units, get more room."""
    fading_power: float = -0.5
    """The latest values matter less with each step, as about this power of it."""
    rows_for_a_regressor: int = 12
    """With fewer, a direct tree is not grown."""
    ample_rows: int = 120
    """For each regressor. With fewer, only the last value's weight changes with the step."""
    season_parts: tuple[int, ...] = (6, 2)
    season_multiples: tuple[int, ...] = (1, 2, 4, 8, 24)
    """Recent means are over the season divided by those, and multiplied by these."""
    plain_stride: int = 2
    """In steps. It stands in for the season of series that have none."""
    longest_share: float = 0.7
    """Of the history: the longest recent mean."""
    cycle_counts: tuple[int, ...] = (1, 4, 12)
    day_counts: tuple[int, ...] = (1, 2, 7, 21)
    """The cycles that a mean of one phase is over; and the same for days, which come in weeks."""
    fewest_cycles: int = 10
    """Of history, before what the effects leave of a season is regressed on."""
    unit_spans: tuple[tuple[int, int], ...] = ((2, 12), (6, 48))
    """The two stretches of a series' usual change: in spans of its level, and at least in steps."""
    whole_level_share: float = 0.3
    """Of the level, in the unit of a series with its effects, whose season grows with it."""
    most_covariates: int = 8
    most_indicators: int = 12


@dataclass(frozen=True)
class LocalSettings:
    gains: tuple[float, float, int] = (0.015, 0.95, 8)
    """Of exponential smoothing: the least, the greatest, and how many in even ratios."""
    slope_half_life: float = 0.7
    """In horizons, for the filter's damped slope."""
    sure_factor: float = 10.0
    sure_evidence: float = 9.0
    """The most that the weight of the filter's slope grows by, and the squared t statistic at which
    it has a quarter of that. The hold-out is too early to show a trend that has just turned."""
    rows_for_a_trend: int = 2000
    length_for_a_trend: int = 50
    """Below either, trees cannot learn how far to trust a trend, so a whole drift is tried too."""
    span: int = 200
    """Or ten seasons, if that is more."""
    growth_stretch: int = 60
    """The panel's growth is measured between years, or else between this many steps."""
    series_for_growth: float = 20.0
    """With about this many series of equal size, half of it is believed."""


@dataclass(frozen=True)
class BlendSettings:
    sharpness: float = 12.0
    """Weights go by (best score / score) to this power, given ample evidence."""
    telling_windows: float = 15.0
    """With this many separate held-out horizons the power is halved: scores are partly luck."""
    shared_luck: float = 0.33
    """The correlation between the series' scores on one stretch of time."""
    telling_steps: int = 4
    """A shorter horizon counts as a part of one."""
    far_behind: float = 2.0
    """In logarithms of the score. The power is doubled for a member that is this far behind."""
    least_score_share: float = 0.3
    """Of the median score, to the power of the evidence: what is added to every score."""
    stray_tolerance: float = 0.5
    """In the members' mean distances from the blend. One that is further counts for less."""
    mature_seasons: float = 2.0
    """A younger series leans on the members that borrow their season from the effects."""
    rows_for_trees: int = 60
    """With this many values in all, a tree's weight is halved: it has had little to pool."""
    smallest_weight: float = 0.1
    """Over the largest. A member below this is not worth its time."""
    single_share: float = 0.7
    """For the mean, the share of the score on single series. The rest is on their sums."""
    sum_share: float = 0.2
    """And within each, the share on the sum over the horizon."""
    most_groupings: int = 3
    clear_lead: float = 0.75
    """Recursive trees are tried if a direct tree has this share of the best local score."""
    held_share: float = 0.5
    """A few held trees among many barely move the blend, and are not reported."""


@dataclass(frozen=True)
class NoiseSettings:
    least_window: int = 7
    """In steps: an error is measured from the mean of a season, or of this many values."""
    largest_size: float = 8.0
    """In its series' mean errors: the most that one counts for."""
    size_variance: float = 0.8
    """Of an error's size over its mean. A normal error has 0.57."""
    shared_share: float = 0.05
    """The part of that variance which the series of one time have in common."""
    most: float = 2.0
    """In logarithms."""
    most_phases: int = 400


@dataclass(frozen=True)
class YoungSettings:
    longest_span: float = 24.0
    """In steps: the age at which a series' own model has taken over half, at the latest."""
    span_share: float = 0.12
    """Of a typical series' length: the same, since young means far younger than the rest."""
    fewest_series: int = 5
    """That a group needs, to be a prior."""
    latest_steps: int = 56
    """That an established series' level and noise are measured over."""
    least_shape: float = 0.3
    """Of the gamma prior, so that a few huge series do not make it say nothing."""


@dataclass(frozen=True)
class Settings:
    season: SeasonSearch = SeasonSearch()
    recursive: RecursiveSettings = RecursiveSettings()
    effects: DecompositionSettings = DecompositionSettings()
    direct: DirectSettings = DirectSettings()
    local: LocalSettings = LocalSettings()
    blend: BlendSettings = BlendSettings()
    noise: NoiseSettings = NoiseSettings()
    young: YoungSettings = YoungSettings()
    sample_rows: int = 100_000
    """A larger panel is learnt from a sample of its series."""
    trial_share: float = 0.33
    """Of a tree's rows, for its trial on the hold-out."""
    n_thresholds: int = 7
    """Eight bins take three bits, so the kernel sums several regressors at once."""
    quantile_rows: int = 256
    chunk_rows: int = 3072
    """Small, so that even the root of a small sample keeps several threads busy."""
    n_warmups: int = 1
    """Pooled regressions that set the Huber weights."""
    median: Objective = Objective(
        is_mean=False,
        direct_shape=TreeShape(5, 12, 0.001, 3.0),
        tolerance=0.7,
        largest=15.0,
        size_preference=0.0,
        least_count=0.5,
        stray_rounds=2,
        tree_prior=2.0,
    )
    mean: Objective = Objective(
        is_mean=True,
        direct_shape=TreeShape(3, 60, 0.002, 30.0),
        tolerance=None,
        largest=60.0,
        size_preference=0.75,
        least_count=0.0,
        stray_rounds=0,
        tree_prior=0.5,
    )
    memory_seasons: int = 30
    least_memory: int = 400
    """Steps of history that cover what any member reads."""
    filtered_rows: int = 50_000
    """Memory times cases, which bounds the cost of the hold-out on long series."""
    slow_high: float = 12.0
    """Where a typical series goes from zero to no more than this, rows say less and are doubled."""
    fewest_cutoffs: int = 3
    longest_pattern: int = 60
    """In steps: the longest exact cycle that is continued."""
    totals_doubt: float = 2.0
    """For each grouping, so that all the groups together count half as much as the series do."""
    warned_shortfall: float = 0.05
    fewest_for_a_shortfall: int = 30
    """With fewer held-out values, a shortfall is luck."""


SETTINGS = Settings()
