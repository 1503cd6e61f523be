"""Numbers and names as a reader sees them. None depends on the locale."""

from __future__ import annotations

from collections.abc import Container

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MONTHS = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip
LEVEL, FORECAST = "level", "forecast"


def number(value: float) -> str:
    """Six digits, or more where they would stop short of the hundredths."""
    if 1e4 <= abs(value) < 1e15:
        return f"{value:.2f}".rstrip("0").rstrip(".")
    return f"{value:.6g}"


def giving_way(column: str, taken: Container[str]) -> str:
    """What to call a user's column, whose name may be one that the package gives to another."""
    while column in taken:
        column += " (column)"
    return column
