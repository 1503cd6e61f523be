"""The series that the sample models learn from, and the new histories that they are shown.

The records depend on every number here, so add to this file, and change nothing in it.
"""

from dataclasses import dataclass
from datetime import date, datetime
from zlib import crc32

import numpy as np
import polars as pl
from dateutil.easter import easter

SEASONS = {"1h": 24, "1d": 7, "1w": 52, "1mo": 12}
N_AHEAD = 8
COVARIATES = ["price", "promo"]
# In days from Easter.
FEASTS = [-48, -47, -46, *range(-7, 8), 38, 39, 40, 48, 49, 50, 60]


def uniform(n, *names):
    """By the SplitMix64 hash, since NumPy's distributions may change between its releases."""
    bits = np.arange(1, n + 1, dtype=np.uint64) + np.uint64(crc32(repr(names).encode()) << 32)
    bits *= np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)]:
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
    return (bits >> np.uint64(11)) / 2.0**53


def noise(n, *names):
    """Nearly normal, with a standard deviation of 1."""
    return 2 * (uniform(3 * n, *names).reshape(3, n).sum(axis=0) - 1.5)


@dataclass(frozen=True)
class Market:
    """A family of series, which share a calendar, a season and the effects of their covariates."""

    freq: str
    end: date | datetime
    """The time of the last value."""
    length: int
    n_series: int = 6
    noise: float = 0.05
    growth: float = 0.0
    """In logarithms a step."""
    season_drift: float = 0.0
    """In radians a step, so that the latest cycles are the best guide."""
    is_signed: bool = False
    is_chaotic: bool = False
    has_counts: bool = False
    """Whether values are whole numbers, and every other series is a slow mover."""
    has_calendar: bool = False
    has_covariates: bool = False
    promo_factor: float | None = None
    """The same for all series, in place of one between 1 and 2 for each."""
    closes_on_sundays: bool = False
    has_every_feast: bool = False
    """Whether all the days around Easter that a model can learn stand out, and last Mondays."""

    def times(self, length):
        """Those of a history, and then those of its horizon."""
        steps = pl.format("{}" + self.freq[1:], pl.int_range(1 - length, N_AHEAD + 1))
        return pl.select(pl.lit(self.end).dt.offset_by(steps)).to_series()

    def calendar_factors(self, times):
        days = times.cast(pl.Date).to_list()
        since_easter = np.array([(day - easter(day.year)).days for day in days])
        month, day = times.dt.month().to_numpy(), times.dt.day().to_numpy()
        is_thursday = times.dt.weekday().to_numpy() == 4
        factors = 1 + 0.15 * np.cos(2 * np.pi * times.dt.ordinal_day().to_numpy() / 365)
        factors *= np.where(day <= 3, 1.2, 1.0)
        factors *= np.where(np.isin(since_easter, [-47, -6, -3, -2, -1, 0, 39, 50, 60]), 1.6, 1.0)
        factors *= np.where((month == 12) & (day == 25), 0.4, 1.0)
        factors *= np.where((month == 11) & is_thursday & (day >= 22) & (day <= 28), 0.5, 1.0)
        if self.has_every_feast:
            is_last_monday = (times.dt.weekday() == 1) & (times.dt.offset_by("1w").dt.day() <= 7)
            factors *= np.where(np.isin(since_easter, FEASTS), 1.5, 1.0)
            factors *= np.where(np.isin(month, [5, 11]) & is_last_monday.to_numpy(), 1.5, 1.0)
        return factors * np.where(np.isin(days, self.fairs()["ds"].to_list()), 1.5, 1.0)

    def fairs(self):
        """A holiday of the market's own, which also falls in the horizon."""
        times = self.times(self.length).cast(pl.Date).reverse()
        return pl.DataFrame({"ds": times.gather_every(45, offset=4), "holiday": "Fair"})

    def columns(self, name, length, calendar):
        """Of one series, over its history and its horizon."""
        n, season = length + N_AHEAD, SEASONS[self.freq]
        steps = np.arange(n) - length
        size, swing, response, place, pace = uniform(5, name)
        price = (10 + 2 * uniform(n, name, "price")).round(1)
        promo = uniform(n, name, "promo") < 0.15
        visits = noise(n + 2, name, "visits").round(2)
        angles = (2 * np.pi / season + self.season_drift) * steps + 1
        y = 1 + (0.1 + 0.4 * swing) * np.sin(angles)
        y *= calendar * np.exp(self.growth * steps) * (1 + self.noise * noise(n, name, "y"))
        if self.has_covariates:
            lift = response if self.promo_factor is None else self.promo_factor - 1
            y *= (11 / price) * (1 + lift * promo) * (1 + 0.1 * visits[:-2])
        if self.is_chaotic:
            y *= tent_map(n, name)
        y *= 50 + 200 * size
        if self.is_signed:
            y -= 0.9 * (50 + 200 * size)
        if self.has_counts and pace < 0.5:
            y = np.round(y / 60) * (uniform(n, name, "sold") < 0.1 + pace)
        return {
            "y": y.round(0 if self.has_counts else 2),
            "price": price,
            "promo": promo,
            "visits": visits[2:],
            "town": "north" if place < 0.5 else "south",
        }

    def frames(self, disturbances, length=None):
        """The history and the future of a series for each name, disturbed by its function."""
        length = length or self.length
        times, rows = self.times(length), []
        calendar = self.calendar_factors(times) if self.has_calendar else 1.0
        if self.closes_on_sundays:
            calendar = calendar * (times.dt.weekday() != 7).to_numpy()
        for name, disturb in disturbances.items():
            columns = self.columns(name, length, calendar)
            disturb(columns["y"][:length])
            rows.append(pl.DataFrame({"unique_id": name, "ds": times, **columns}))
        rows, is_past = pl.concat(rows), pl.col("ds") <= self.end
        history = rows.filter(is_past, pl.col("y").is_not_nan())
        return history, rows.filter(~is_past).select("unique_id", "ds", *COVARIATES)

    def training(self):
        kinds = [unchanged, unchanged, spike, outage, shift, launch, dip, unsettled]
        return self.frames({f"shop {at}": kinds[at % len(kinds)] for at in range(self.n_series)})


def tent_map(n, name):
    """Between 0 and 1. A little noise at each step, and rounding, keep it the same everywhere."""
    values, shocks = [0.3], 0.02 * uniform(n, name, "shocks")
    for shock in shocks[1:]:
        values.append(round(1.9 * min(values[-1], 1 - values[-1]) + shock, 4))
    return np.array(values)


# Each of these changes the values of one history in place. NaN stands for an absent row.


def unchanged(y):
    pass


def spike(y):
    y[-9] += 6 * np.abs(y).mean().round()


def dip(y):
    y[-12:-10] = (y[-12:-10] - 0.8 * np.abs(y).mean()).round().clip(min(y.min(), 1))


def outage(y):
    y[-14:-9] = 0


def shift(y):
    y[-len(y) // 4 :] += 2 * np.abs(y).mean().round()


def unsettled(y):
    y[-3:] += 3 * np.abs(y).mean().round()


def launch(y):
    y[: -len(y) // 3] = 0


def late_launch(y):
    y[:-3] = 0


def stop(y):
    y[-len(y) // 3 :] = 0


def recurring_spikes(y):
    y[5::17] += 6 * np.abs(y).mean().round()


def slow(y):
    y[:] = np.floor(3 * uniform(len(y), "slow") ** 4)


def hole(y):
    y[len(y) // 5 : -3] = np.nan


def closed(y):
    y[-3::-7] = np.nan


def short(y):
    y[:-9] = np.nan


def brand_new(y):
    y[:-3] = np.nan


def unsold(y):
    y[:] = 0


def line(y):
    y[:] = 5 + 2 * np.arange(len(y))


def negative(y):
    y[:] = -np.abs(y) - 1


def around_zero(y):
    y -= np.quantile(y, 0.05).round()


def at_random(number):
    """An episode whose size, place and length vary, so that some lie near every threshold."""

    def disturb(y):
        kind, size, age, span, rough, share = uniform(6, "episode", number)
        n, level = len(y), np.abs(y).mean()
        start = n - 1 - int(age**2 * 0.7 * n)
        end = start + 1 + int(span**3 * 0.5 * n)
        y += 0.3 * rough**2 * level * noise(n, "rough", number) * (y != 0)
        if kind < 0.1:
            y[:start] = 0
            y[uniform(n, "gaps", number) < 0.7 * share] = 0
        elif kind < 0.2:
            y[start:end] = 0
        elif kind < 0.3:
            y[start :: -(5 + int(30 * share))] *= 1 + 5 * size
        elif kind < 0.6:
            y[start:end] -= 0.95 * size * np.abs(y[start:end])
        else:
            y[start:end] += 4 * size**2 * level
        y[:] = y.round(2)

    return disturb


def tangled(number):
    """Several episodes at once, in a series that may also wander, have gaps or be short."""

    def disturb(y):
        n = len(y)
        wander, gaps, share, first, age, span, late = uniform(7, "tangle", number)
        y *= np.exp(0.15 * wander**3 * noise(n, "walk", number).cumsum())
        for episode in range(1 + number % 3):
            at_random(f"{number}/{episode}")(y)
        if gaps < 0.4:
            spell = y[int(age * n) :][: 2 + int(span**2 * n)]
            spell[uniform(len(spell), "zeros", number) < share] = 0
            spell[:] = (spell * (1 - 2 * gaps)).round(2)
        if late < 0.2:
            y[-1 - int(30 * late)] *= 2
        if first < 0.3:
            y[: n - 2 - int(first**2 * 10 * n)] = np.nan

    return disturb


def spiky_launch(y):
    y[::9] *= 8
    y[: -2 * len(y) // 5] = 0


def long_slump(y):
    """It begins with zeros, and fills most of a short history."""
    y[:-15] = np.nan
    y[-11:-8] = 0
    y[-8:-3] = 1


def alternate_sundays(y):
    """For a history that ends on a Tuesday."""
    y[-3::-14] = 0


def sold_at(*ages):
    def disturb(y):
        y[:] = np.isin(np.arange(len(y))[::-1], ages)

    return disturb


def with_returns(share):
    """One value is below zero, by this share of the largest."""

    def disturb(y):
        y[5] = -round(share * y.max(), 2)

    return disturb


def launched_after(n_zeros, factor=1):
    def disturb(y):
        y[:-60] = np.nan
        y[-60:] = factor * (y[-60:] + 1)
        y[-60 : n_zeros - 60] = 0

    return disturb
