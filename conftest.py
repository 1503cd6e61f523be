"""Picks the tests that are repeated on the oldest Polars and NumPy, or with the datasets."""

import pytest

# The others check arithmetic on arrays, which no Polars version can change.
_TOUCH_POLARS = (
    *("backtest", "evaluate_and_embed", "frame_properties", "ids_and_covariates", "lazy"),
    *("plot_forecast", "reading", "saved_formats", "time", "tsf", "values"),
    *("calendars", "hierarchy", "holidays", "other_inputs", "decisions"),
)
_SKIPPED = "polars_setar/skipped"


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption(
        "--last-skipped", action="store_true", help="run only the tests that the last run skipped"
    )


def _function_of(node_id: str) -> str:
    """Without the parameters, since those may come from the datasets."""
    return node_id.partition("[")[0]


def pytest_terminal_summary(
    terminalreporter: pytest.TerminalReporter, config: pytest.Config
) -> None:
    is_worker = hasattr(config, "workerinput")
    if hasattr(config, "cache") and not is_worker:
        reports = terminalreporter.stats.get("skipped", [])
        config.cache.set(_SKIPPED, sorted({_function_of(report.nodeid) for report in reports}))


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if config.getoption("--last-skipped"):
        skipped = config.cache.get(_SKIPPED, [])
        items[:] = [item for item in items if _function_of(item.nodeid) in skipped]
    for item in items:
        if item.path.stem.removeprefix("test_") in _TOUCH_POLARS or isinstance(
            item, pytest.DoctestItem
        ):
            item.add_marker(pytest.mark.polars)
