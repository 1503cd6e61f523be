"""Altair is an extra, so it is imported only when something is drawn."""

from __future__ import annotations

from importlib.util import find_spec


def require_altair() -> None:
    """Call before `import altair`, so that its absence is reported with the remedy."""
    if find_spec("altair") is None:
        raise ModuleNotFoundError(
            "plotting needs Altair, which comes with the plot extra: "
            'pip install "polars-setar[plot]"',
            name="altair",
        )
