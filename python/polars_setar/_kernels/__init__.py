"""The compiled kernels. They sit in a package so that import-linter can see who uses them."""

from polars_setar._kernels._kernels import *  # noqa: F403
