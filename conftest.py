"""Marks the tests that are repeated on the oldest Polars and NumPy."""

import pytest

# The others check arithmetic on arrays, which no Polars version can change.
_TOUCH_POLARS = (
    *("backtest", "evaluate_and_embed", "frame_properties", "ids_and_covariates", "lazy"),
    *("plot_forecast", "reading", "saved_formats", "time", "tsf", "values"),
    *("calendars", "hierarchy", "holidays", "other_inputs", "decisions"),
)


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        if item.path.stem.removeprefix("test_") in _TOUCH_POLARS or isinstance(
            item, pytest.DoctestItem
        ):
            item.add_marker(pytest.mark.polars)
