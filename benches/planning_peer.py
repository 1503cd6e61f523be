"""LightGBM, set up as a careful planner would: the peer of `benches.planning`.

It is one direct model. A row is a series, an origin and a step ahead, so no forecast is fed back.
The target and the lags are divided by the series' recent level, which lets series of any size
share trees. The loss is Tweedie's, which aims at the mean of non-negative sales, and rows are
weighted by their level, as the score weights them. It is told all that `AutoSetar` is: the
covariates, the static columns and the country's holidays.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from benches.datasets import Dataset

N_ROWS, N_TREES = 300_000, 300
OPTIONS = {
    "objective": "tweedie",
    "tweedie_variance_power": 1.1,
    "learning_rate": 0.06,
    "num_leaves": 63,
    "min_data_in_leaf": 50,
    "feature_fraction": 0.7,
    "lambda_l2": 1.0,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}
HOLIDAY_REACH_DAYS = 21


@dataclass(frozen=True)
class Spacing:
    """What the length of a step implies, in steps."""

    year: int
    cycle: int
    """The short cycle: a week of days, and otherwise 1."""
    level: int
    """The window whose mean is the series' level."""
    windows: tuple[int, ...]


SPACINGS = {
    7: Spacing(year=364, cycle=7, level=56, windows=(1, 7, 14, 28, 112, 364)),
    52: Spacing(year=52, cycle=1, level=13, windows=(1, 2, 4, 8, 26, 52)),
    12: Spacing(year=12, cycle=1, level=12, windows=(1, 2, 3, 6, 24)),
}


class Means:
    """Means over windows of a (series, time) matrix, which skip its NaNs."""

    def __init__(self, values: np.ndarray) -> None:
        self._sums = np.pad(np.nancumsum(values, axis=1), ((0, 0), (1, 0)))
        self._counts = np.pad(np.cumsum(~np.isnan(values), axis=1), ((0, 0), (1, 0)))

    def until(self, series: np.ndarray, last: np.ndarray, width: int) -> np.ndarray:
        """Of the `width` times that end at `last`."""
        end, start = (last + 1).clip(0), (last + 1 - width).clip(0)
        total = self._sums[series, end] - self._sums[series, start]
        count = self._counts[series, end] - self._counts[series, start]
        return total / np.where(count > 0, count, np.nan)


class Table:
    """A task as (series, time) matrices. The target is NaN over the horizon."""

    def __init__(self, task: Dataset, country: str | None) -> None:
        rows = pl.concat([task.train, task.test.with_columns(y=None)], how="vertical_relaxed")
        self.dates = rows["ds"].unique().sort()
        self.series = rows["unique_id"].rank("dense").to_numpy().astype(int) - 1
        self.times = rows["ds"].rank("dense").to_numpy().astype(int) - 1
        self.spacing = SPACINGS[task.season]

        self.y = self._matrix(rows["y"])
        self.y[np.nancumsum(np.abs(self.y), axis=1) == 0] = np.nan  # before the first sale
        self.means = Means(self.y)
        self.covariates = {n: self._matrix(rows[n]) for n in task.info.get("covariates", [])}
        self.static = {
            name: np.nanmax(self._matrix(rows[name]), axis=1)
            for name in task.info.get("static", [])
        }
        self.calendar = calendar_features(self.dates, country)
        self.categories = [*self.static, "nearest holiday"] if country else [*self.static]

    def _matrix(self, column: pl.Series) -> np.ndarray:
        if column.dtype == pl.String:
            column = column.fill_null("").rank("dense")
        matrix = np.full((self.series.max() + 1, len(self.dates)), np.nan)
        matrix[self.series, self.times] = column.cast(pl.Float64).to_numpy()
        return matrix

    def level(self, series: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """The recent mean, with a little of the whole history's so that a lull is not zero."""
        recent = self.means.until(series, origin, self.spacing.level)
        whole = self.means.until(series, origin, len(self.dates))
        return 0.9 * np.nan_to_num(recent).clip(0) + 0.1 * np.nan_to_num(whole).clip(0)

    def features(self, series: np.ndarray, origin: np.ndarray, time: np.ndarray) -> pl.DataFrame:
        """They read the target only up to the origin."""
        level = self.level(series, origin)
        level = np.where(level > 0, level, np.nan)
        columns = {"step": time - origin, "log level": np.log(level)}
        columns |= {name: v / level for name, v in self._history(series, origin, time).items()}
        columns |= {name: values[time] for name, values in self.calendar.items()}
        columns |= {name: values[series] for name, values in self.static.items()}
        for name, values in self.covariates.items():
            usual = Means(values).until(series, origin, self.spacing.level)
            columns[name] = values[series, time]
            columns[f"{name} before"] = values[series, time - 1]
            columns[f"{name} after"] = values[series, (time + 1).clip(max=len(self.dates) - 1)]
            columns[f"{name} over usual"] = columns[name] / np.where(usual > 0, usual, np.nan)
        return pl.DataFrame(columns).cast(pl.Float32)

    def _history(
        self, series: np.ndarray, origin: np.ndarray, time: np.ndarray
    ) -> dict[str, np.ndarray]:
        def seen(at: np.ndarray) -> np.ndarray:
            return np.where((at >= 0) & (at <= origin), self.y[series, at.clip(0)], np.nan)

        year, cycle = self.spacing.year, self.spacing.cycle
        found = {f"mean {n}": self.means.until(series, origin, n) for n in self.spacing.windows}
        if cycle > 1:
            latest = origin - (origin - time) % cycle
            same_weekday = np.array([seen(latest - cycle * back) for back in range(12)])
            for n in (1, 4, 12):
                found[f"weekday mean {n}"] = np.nanmean(same_weekday[:n], axis=0)

        # Last year's values, also as they would be had the level then been today's.
        then = self.level(series, origin - year)
        growth = self.level(series, origin) / np.where(then > 0, then, np.nan)
        around = self.means.until(series, np.minimum(time - year + cycle, origin), 2 * cycle + 1)
        for name, values in {"last year": seen(time - year), "around last year": around}.items():
            found[name] = values
            found[f"{name}, grown"] = values * growth
        return found


def calendar_features(dates: pl.Series, country: str | None) -> dict[str, np.ndarray]:
    parts = {
        "weekday": dates.dt.weekday(),
        "day": dates.dt.day(),
        "day of year": dates.dt.ordinal_day(),
    }
    found = {name: part.to_numpy() for name, part in parts.items()}
    return found | holiday_features(dates.to_list(), country) if country else found


def holiday_features(dates: Sequence[date], country: str) -> dict[str, np.ndarray]:
    """Which holiday is nearest, and the days from it, if it is within three weeks."""
    import holidays

    years = range(dates[0].year - 1, dates[-1].year + 2)
    listed = sorted(holidays.country_holidays(country, years=years, observed=False).items())
    codes = np.unique([name for _, name in listed], return_inverse=True)[1]
    offsets = np.array([[(day - holiday).days for holiday, _ in listed] for day in dates])
    nearest = np.abs(offsets).argmin(axis=1)
    offset = offsets[np.arange(len(dates)), nearest]
    is_near = np.abs(offset) <= HOLIDAY_REACH_DAYS
    return {
        "nearest holiday": np.where(is_near, codes[nearest], np.nan),
        "days from holiday": np.where(is_near, offset, np.nan),
        "is holiday": offset == 0,
    }


def careful_lightgbm(task: Dataset, country: str | None, seed: int = 0) -> pl.DataFrame:
    """Train on rows drawn from the last three years, and forecast the task's horizon."""
    import lightgbm

    table, random = Table(task, country), np.random.default_rng(seed)
    cutoff = len(table.dates) - task.h - 1
    series = random.integers(0, len(table.y), N_ROWS)
    time = random.integers(max(cutoff - 3 * table.spacing.year, 1), cutoff + 1, N_ROWS)
    origin = time - random.integers(1, task.h + 1, N_ROWS)
    y, level = table.y[series, time], table.level(series, origin)
    usable = ~np.isnan(y) & (level > 0) & (origin >= table.spacing.level // 2)

    features = table.features(series[usable], origin[usable], time[usable])
    rows = lightgbm.Dataset(
        features.to_numpy(),
        label=y[usable].clip(0) / level[usable],
        weight=level[usable] / level[usable].mean(),
        categorical_feature=[features.columns.index(name) for name in table.categories],
    )
    options = OPTIONS | {"seed": seed, "num_threads": pl.thread_pool_size()}
    model = lightgbm.train(options, rows, num_boost_round=N_TREES)

    series, time = table.series[task.train.height :], table.times[task.train.height :]
    origin = np.full(len(series), cutoff)
    ratios = model.predict(table.features(series, origin, time).to_numpy())
    forecast = pl.Series(ratios * table.level(series, origin))
    return task.test.select("unique_id", "ds", forecast=forecast)
