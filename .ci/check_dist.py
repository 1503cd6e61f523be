"""Installs the wheel, the sdist and the git checkout into clean environments, and tries each."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MOST_WHEEL_BYTES = 3_000_000


def path_without_rust() -> str:
    folders = os.environ["PATH"].split(os.pathsep)
    return os.pathsep.join(f for f in folders if not shutil.which("cargo", path=f))


def check(source: str, *, with_rust: bool) -> None:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    example, output = re.findall(r"```(?:python|text)\n(.*?)```", readme, re.DOTALL)[:2]
    environment = {**os.environ, "PYTHONUTF8": "1"}
    environment.pop("PYTHONPATH", None)
    if not with_rust:
        environment["PATH"] = path_without_rust()
    with tempfile.TemporaryDirectory() as folder:
        python = Path(folder, "env", "Scripts" if os.name == "nt" else "bin", "python")

        def run(*command: str | Path) -> str:
            return subprocess.check_output(command, cwd=folder, env=environment, encoding="utf-8")

        run(sys.executable, "-m", "venv", "env")
        run(python, "-m", "pip", "install", "-q", source)
        if (printed := run(python, "-c", example)) != output:
            sys.exit(f"{source} printed\n{printed}\nwhere the README shows\n{output}")
    print(f"{source}: the README's example runs")


def main() -> None:
    (wheel,) = (ROOT / "dist").glob("*.whl")
    print(f"{wheel.name}: {wheel.stat().st_size:,} bytes")
    if wheel.stat().st_size >= MOST_WHEEL_BYTES:
        sys.exit("the wheel is too large")
    check(str(wheel), with_rust=False)
    if "--wheel-only" not in sys.argv:
        (sdist,) = (ROOT / "dist").glob("*.tar.gz")
        check(str(sdist), with_rust=True)
        check(f"git+{ROOT.as_uri()}", with_rust=True)


if __name__ == "__main__":
    main()
