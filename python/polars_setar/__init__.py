"""SETAR-Tree and SETAR-Forest forecasts for panels of related series, from a Polars frame."""

from polars_setar import _fitted  # noqa: F401
from polars_setar._api import namespace as _namespace  # noqa: F401
from polars_setar._api.backtest import backtest
from polars_setar._api.embed import embed
from polars_setar._api.evaluate import evaluate
from polars_setar._api.explaining import decompose, explain
from polars_setar._api.fitted import FittedModel, load, plot_effects
from polars_setar._api.forecasting import anomalies, fit, fit_forecast, forecast, sample_paths
from polars_setar._api.plot.forecast import plot_forecast
from polars_setar._api.plot.parts import plot_parts
from polars_setar._api.plot.scores import plot_scores
from polars_setar._errors import InputError, ModelFileError, SetarError, SetarWarning
from polars_setar._io.tsf import read_tsf, read_tsf_header
from polars_setar._io.tsf_header import TsfHeader
from polars_setar._kernels import VERSION as _VERSION
from polars_setar._models.options import AutoSetar, SeasonalNaive, SetarForest, SetarTree
from polars_setar._outside.blend import Blend
from polars_setar._outside.chronos import Chronos
from polars_setar._outside.external import External

__version__: str = _VERSION

__all__ = [
    "AutoSetar",
    "Blend",
    "Chronos",
    "External",
    "FittedModel",
    "InputError",
    "ModelFileError",
    "SeasonalNaive",
    "SetarError",
    "SetarForest",
    "SetarTree",
    "SetarWarning",
    "TsfHeader",
    "anomalies",
    "backtest",
    "decompose",
    "embed",
    "evaluate",
    "explain",
    "fit",
    "fit_forecast",
    "forecast",
    "load",
    "plot_effects",
    "plot_forecast",
    "plot_parts",
    "plot_scores",
    "read_tsf",
    "read_tsf_header",
    "sample_paths",
]
