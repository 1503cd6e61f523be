"""The search for outages, beside a naive twin."""

from itertools import groupby, pairwise

import numpy as np

from polars_setar import _kernels
from polars_setar._native.runtime import Runtime
from tests.test_decomposition_kernels import laid_out

CHANCE, CYCLES = 0.01, (7.0, 30.4, 120.0)


def recurs(is_sale, rows, cycle):
    leeway = cycle / 10
    starts = [rows.start + n * cycle for n in (-2, -1, 1, 2)]
    starts = [start for start in starts if 0 <= start <= len(is_sale) - len(rows)]

    def longest_pause(start):
        window = is_sale[max(round(start - leeway), 0) : round(start + len(rows) + leeway)]
        return max((len(list(run)) for sells, run in groupby(window) if not sells), default=0)

    fits = len(rows) + leeway <= cycle
    return fits and starts and all(longest_pause(start) >= len(rows) / 2 for start in starts)


def naive_outages(amounts, effects):
    is_sale = amounts > 0
    worths = np.exp(effects - effects[is_sale].mean()).clip(max=1)
    pauses = [range(sale + 1, later) for sale, later in pairwise(np.flatnonzero(is_sale))]
    runs = [(rows, [row for row in rows if amounts[row] == 0]) for rows in pauses]
    runs = sorted((run for run in runs if run[1]), key=lambda run: len(run[1]))
    starting = sum(worths[zeros[0]] for _, zeros in runs) / is_sale.sum()
    ordinary, found = [], []
    for rows, zeros in runs:
        q = max((sum(ordinary) - len(ordinary) + 0.5) / (sum(ordinary) + 2), starting)
        if len(runs) * q ** (len(zeros) - 1) >= CHANCE:
            ordinary.append(len(zeros))
        elif len(runs) * q ** (int(worths[zeros].sum()) - 1) < CHANCE:
            found += [] if any(recurs(is_sale, rows, cycle) for cycle in CYCLES) else rows
    return sorted(found)


def with_spells(seed):
    random = np.random.default_rng(seed)
    amounts = random.poisson(random.choice([2, 4, 20]), 400).astype(float)
    for start in random.integers(0, 380, 6):
        amounts[start : start + random.integers(2, 30)] = 0
    if seed % 2:
        amounts[np.arange(400) % 120 // 12 == 4] = 0
    amounts[1:-1][random.random(398) < 0.03] = np.nan
    return amounts, random.normal(0, 0.3, 400)


def test_outages_are_those_of_the_naive_search():
    runner, n_with_outages = Runtime(1, False).runner, 0
    for amounts, effects in map(with_spells, range(12)):
        found = _kernels.outage_rows(runner, laid_out([amounts]), effects, CHANCE, CYCLES)
        assert found.tolist() == naive_outages(amounts, effects)
        n_with_outages += len(found) > 0
    assert n_with_outages > 6
