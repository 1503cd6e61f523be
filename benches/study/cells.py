"""A cell is one model on one dataset: run in a child process, within a budget, and cached."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Literal

import psutil

from benches.study import machine, paper
from benches.study.contenders import Contender
from benches.study.panels import Panel

ROOT = Path(__file__).resolve().parents[2]
_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("POLARS_MAX", "RAYON_NUM", "OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM")
}
# Python's libraries can beat R's a few times over, so a cell near the budget is worth a try.
_HOPELESS_BUDGETS = 3
_POLL_SECONDS = 0.2

Status = Literal["done", "over budget", "hopeless", "failed"]


@dataclass(frozen=True)
class Outcome:
    status: Status
    seconds: float
    """CPU time if done, otherwise the budget that applied."""
    message: str = ""
    processor: str = "an unknown processor"
    versions: str = "unknown versions"


@dataclass(frozen=True)
class Cell:
    panel: Panel
    contender: Contender
    cache: Path

    @property
    def name(self) -> str:
        return f"{self.contender.key} on {self.panel.setting.key}"

    @property
    def forecast_file(self) -> Path:
        folder = self.cache / f"{self.panel.setting.key}-{self.panel.fingerprint}"
        return folder / f"{self.contender.key}.parquet"

    @property
    def _outcome_file(self) -> Path:
        return self.forecast_file.with_suffix(".json")

    @property
    def cost(self) -> int:
        return self.contender.cost * self.panel.train.height

    def outcome(self) -> Outcome | None:
        if not self._outcome_file.is_file():
            return None
        return Outcome(**json.loads(self._outcome_file.read_text()))

    def is_settled(self, budget: float) -> bool:
        """Failures are tried again, and so are slow cells once the budget has grown."""
        outcome = self.outcome()
        if outcome is None or outcome.status == "failed":
            return False
        return outcome.status == "done" or outcome.seconds >= budget

    def run(self, data_file: Path, budget: float) -> Outcome:
        self.forecast_file.parent.mkdir(parents=True, exist_ok=True)
        # The outcome goes first and comes back last, so that an interrupted cell counts as not run.
        self._outcome_file.unlink(missing_ok=True)
        if self._is_hopeless(budget):
            outcome = Outcome("hopeless", budget)
        else:
            outcome = self._run_child(data_file, budget)
        versions = machine.versions(self.contender)
        outcome = replace(outcome, processor=machine.processor(), versions=versions)
        unfinished = self._outcome_file.with_suffix(".part")
        unfinished.write_text(json.dumps(asdict(outcome)))
        unfinished.replace(self._outcome_file)
        return outcome

    def _is_hopeless(self, budget: float) -> bool:
        if not self.contender.paper_time_applies:
            return False
        minutes = paper.published(self.panel.setting.key, self.contender.key)["minutes"]
        return 60 * minutes * self.panel.share_of_paper > _HOPELESS_BUDGETS * budget

    def _run_child(self, data_file: Path, budget: float) -> Outcome:
        command = [sys.executable, "-m", "benches.study.worker"]
        command += [self.panel.setting.key, self.contender.key]
        command += [str(data_file.resolve()), str(self.forecast_file.resolve())]
        with tempfile.TemporaryFile("w+", errors="replace") as log:
            child = psutil.Popen(
                command, cwd=ROOT, env=os.environ | _ONE_THREAD, stdout=log, stderr=log
            )
            exit_code = _wait_within(child, budget)
            log.seek(0)
            last_line = log.read().strip().rpartition("\n")[2]
        if exit_code is None:
            return Outcome("over budget", budget)
        if exit_code != 0:
            return Outcome("failed", budget, last_line or f"exit code {exit_code}")
        return Outcome("done", float(self.forecast_file.with_suffix(".seconds").read_text()))


def _wait_within(child: psutil.Popen, budget: float) -> int | None:
    """The exit code, or None if stopped. The budget is CPU time: a busy machine changes nothing."""
    try:
        while sum(child.cpu_times()[:2]) <= budget:
            with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                return child.wait(_POLL_SECONDS)
        return None
    except psutil.NoSuchProcess:
        return child.wait()
    finally:
        if child.poll() is None:
            child.kill()
            child.wait()
