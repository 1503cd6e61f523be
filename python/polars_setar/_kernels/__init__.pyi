"""The Rust kernels."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, final

from numpy.typing import NDArray

from polars_setar._data.panel import Flags, Floats, Ints, Keys, Panel
from polars_setar._native.design import Design, DirectDesign, Growth, TargetTransform

VERSION: str

@final
class Pool:
    def __new__(cls, n_threads: int) -> Pool: ...

@final
class Runner:
    """Runs kernels on a pool without the GIL, watching for Ctrl-C."""

    def __new__(
        cls, pool: Pool, instruction_set: str, on_progress: Callable[[float], None] | None
    ) -> Runner: ...
    def cancel(self) -> None: ...

@final
class Shard:
    """One shard's side of `fit_remote`."""

    def __new__(cls, runner: Runner, panel: Panel, design: Design | DirectDesign) -> Shard: ...
    def serve(
        self, runner: Runner, panel: Panel, commands: Sequence[bytes], queries: bytes
    ) -> bytes: ...

def instruction_sets() -> list[str]:
    """Those that this processor can run, slowest first."""

def series_keys(texts: Sequence[str]) -> Keys:
    """A hash of each text that never changes between releases."""

def extents(runner: Runner, panel: Panel) -> Floats:
    """Each series' minimum, maximum and number of values."""

def sizes(runner: Runner, panel: Panel, lag: int, span: int) -> Floats:
    """The mean size of each series' last `span` values, and of their change over `lag` steps."""

def typical_sizes(runner: Runner, panel: Panel) -> Floats:
    """The mean size of each series' nonzero values, as one column."""

def scales(runner: Runner, panel: Panel, transform: TargetTransform) -> Floats:
    """Each series' shift, divisor and window floor."""

def tails(runner: Runner, panel: Panel, reach: int, season: int) -> Floats:
    """Each series' last `reach` values, bridged and padded."""

def patterns(runner: Runner, panel: Panel, longest: int, cycles: int, repeats: int) -> Floats:
    """The period and drift of each series that is an exact line or cycle; zeros for the rest."""

def seen_levels(runner: Runner, panel: Panel) -> Keys:
    """For a panel of category codes, each series' levels as bits, modulo 64."""

def count_windows(runner: Runner, panel: Panel, design: Design) -> Ints:
    """Each series' number of complete training rows."""

def survey_columns(
    runner: Runner, panel: Panel, design: Design, n_levels: Sequence[int | None]
) -> list[tuple[tuple[float, float], list[int]]]:
    """Each column's range on the training rows, and a hash of it or of each of its indicators."""

def fit(
    runner: Runner, panel: Panel, design: Design | DirectDesign, growth: Growth
) -> dict[str, NDArray[Any]]:
    """Grow trees on a panel in memory."""

def fit_remote(
    runner: Runner,
    exchange: Callable[[list[bytes], bytes], list[bytes]],
    design: Design | DirectDesign,
    growth: Growth,
    reply_bytes: int,
) -> dict[str, NDArray[Any]]:
    """Grow trees on shards: `exchange(commands, queries)` returns each one's `Shard.serve`."""

def check_trees(trees: Mapping[str, NDArray[Any]], n_features: int) -> None:
    """Raise ValueError unless the trees are sound and have this many regressors."""

def forecast(
    runner: Runner, design: Design, trees: Mapping[str, NDArray[Any]], origins: object
) -> tuple[Floats, Floats]:
    """The trees' mean path for each series, and the share of them that the bounds held."""

def forecast_direct(
    runner: Runner, panel: Panel, design: DirectDesign, trees: Mapping[str, NDArray[Any]], h: int
) -> Floats:
    """The trees' mean for the last `h` rows of each series, from the rows before those."""

def smooth(runner: Runner, panel: Panel, settings: object) -> Floats:
    """Each series' smoothed level, trend and drift."""

def zero_runs(runner: Runner, panel: Panel) -> Floats:
    """Each series' leading zeros, and after those its zeros, other values and longest zero run."""

def fit_series(
    runner: Runner,
    work: object,
    prior: object,
    least_ages: Sequence[float],
    rounds: object,
    wanted: tuple[bool, bool],
) -> dict[str, Any]:
    """The fields of `SeriesFits`: each series' own effects, dynamics and disturbances.

    `wanted` says whether to return the estimates, and whether the remainder and last state.
    """

def time_sums(
    runner: Runner, work: object, groups: Sequence[Sequence[int]], added_variance: float
) -> list[dict[str, Any]]:
    """The fields of `TimeSums`, for each list of series."""

def sum_effects(runner: Runner, panel: Panel, design: object, coefficients: Floats) -> Floats:
    """Each row's regressors times its series' coefficients."""

def outage_rows(
    runner: Runner, panel: Panel, effects: Floats, chance: float, cycles: tuple[float, ...]
) -> NDArray[Any]:
    """The rows of the runs of zeros that each series' other runs make improbable."""

def closed_slots(runner: Runner, panel: Panel, slots: NDArray[Any], closing: object) -> Floats:
    """For each series and slot of a cycle, 1 if it is closed."""

def whitened_gram(
    runner: Runner, table: Floats, rows: Ints, own: Floats, earlier: Floats, targets: Floats
) -> Floats:
    """The sums of products of the columns of a regression. Its row `i` is
    `own[i] * table[rows[i]] + earlier[i] * table[rows[i - 1]]`, but ends in `targets[i]`."""

def shrink(
    runner: Runner, gram: Floats, n_rows: float, least_noise: float, prior: object
) -> dict[str, Any]:
    """The fields of `Shrunk`, for a Gram matrix whose last column is the target."""

def remove_effects(
    runner: Runner,
    panel: Panel,
    effects: object,
    robustness: object,
    exempt: Flags,
    known: Floats | None,
) -> dict[str, NDArray[Any]]:
    """The values without effects and disturbances, what is kept of each series, the anomalies."""

def row_effects(runner: Runner, panel: Panel, effects: object, own: Floats) -> list[Floats]:
    """For each row, the seasonal effects and the others."""
