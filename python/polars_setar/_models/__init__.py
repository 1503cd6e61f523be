"""The models' options, and a file for each kind of member."""

# Pickled options name their classes here.
from polars_setar._models.options import AutoSetar, SetarForest, SetarTree

__all__ = ["AutoSetar", "SetarForest", "SetarTree"]
