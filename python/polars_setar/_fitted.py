"""Pickles of a `FittedModel` name their loader here."""

from polars_setar._api.fitted import _from_bytes

__all__ = ["_from_bytes"]
