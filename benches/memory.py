"""Peak memory and time on large panels, each measured in a process of its own. Linux only."""

from __future__ import annotations

import multiprocessing
import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl

import polars_setar as ps
from benches.tables import print_table


def simulated(n_series: int, length: int) -> pl.DataFrame:
    """A two-regime autoregression."""
    random = np.random.default_rng(0)
    values = np.zeros((n_series, length))
    for t in range(1, length):
        last = values[:, t - 1]
        values[:, t] = np.where(last < 0, -0.5, 0.8) * last + random.standard_normal(n_series)
    row = pl.int_range(pl.len(), dtype=pl.Int32)
    return pl.DataFrame({"y": values.reshape(-1)}).with_columns(
        unique_id=row // length, ds=row % length
    )


def _status_bytes(field: str) -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.findall(rf"{field}:\s+(\d+) kB", status)[0])


def _measure(source: Path, size: float, model: ps.SetarForest | ps.AutoSetar) -> dict[str, object]:
    """`size` is the share of the panel's series, or the number of copies of them."""
    warnings.simplefilter("ignore")
    frame = pl.read_parquet(source, columns=["unique_id", "ds", "y"])
    frame = frame.with_columns(pl.col("unique_id").rle_id())
    frame = frame.filter(pl.col("unique_id") % max(round(1 / size), 1) == 0)
    copies = (
        frame.with_columns(pl.col("unique_id") + 10**6 * n) for n in range(max(round(size), 1))
    )
    frame = pl.concat(copies).rechunk()
    # Polars hands freed pages back after a delay, which would hide memory that the fit takes.
    time.sleep(12)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, started = _status_bytes("VmRSS"), time.perf_counter()
    ps.fit_forecast(frame, 28, model)
    seconds, extra = time.perf_counter() - started, _status_bytes("VmHWM") - before
    return {"rows": f"{frame.height:,}", "seconds": seconds, "bytes a row": extra / frame.height}


def report(folder: Path) -> None:
    m5, forest = folder / "m5_2stores.parquet", ps.SetarForest(lags=10)
    cases = {
        "auto, a tenth of m5_2stores": (m5, 0.1, ps.AutoSetar()),
        "auto, m5_2stores": (m5, 1, ps.AutoSetar()),
        "mean, m5_2stores": (m5, 1, ps.AutoSetar(objective="mean")),
        "auto, ten times m5_2stores": (m5, 10, ps.AutoSetar()),
        "forest, m5_2stores": (m5, 1, forest),
    }
    rows = []
    for label, case in cases.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            rows.append({"case": label, **process.submit(_measure, *case).result()})
    print_table(rows)
