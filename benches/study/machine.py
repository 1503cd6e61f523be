"""The processor and the software that a cell runs on."""

from __future__ import annotations

import platform
import re
from importlib.metadata import distributions
from pathlib import Path

from benches.study.contenders import Contender


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return named[1] if named else platform.processor() or platform.machine()


def versions(contender: Contender) -> str:
    wanted = {"polars", *contender.libraries}
    installed = {f"{d.name} {d.version}" for d in distributions() if d.name in wanted}
    return ", ".join([f"Python {platform.python_version()}", *sorted(installed)])
