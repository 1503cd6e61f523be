"""What only files of formats 1 and 2 need. It is frozen, and only the loader imports it."""

from polars_setar._compat.backfitted import BackfittedEffects
from polars_setar._compat.error_table import ErrorTable

__all__ = ["BackfittedEffects", "ErrorTable"]
