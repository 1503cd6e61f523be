"""The planning tasks: where each public panel is cut, and what a planner knows at that time."""

from __future__ import annotations

from typing import Any

# `every` keeps every nth series. `levels` are the groupings that are scored, besides the total.
_M5 = {
    "data": "m5_2stores",
    "every": 3,
    "h": 28,
    "season": 7,
    "static": ["store_id", "dept_id"],
    "levels": [["store_id"], ["dept_id"], ["store_id", "dept_id"]],
    "holidays": "US",
}
_M5_HOBBIES = {
    "data": "m5_hobbies2_2stores",
    "h": 28,
    "season": 7,
    "covariates": ["sell_price", "snap", "event_type"],
    "static": ["store_id"],
    "levels": [["store_id"]],
    "holidays": "US",
}
_ROSSMANN = {"data": "rossmann", "every": 3, "season": 7, "holidays": "DE"}
_ROSSMANN_PLAN = _ROSSMANN | {"covariates": ["Open", "Promo", "StateHoliday", "SchoolHoliday"]}
_WALMART = {
    "data": "walmart_weekly",
    "h": 13,
    "season": 52,
    "covariates": ["IsHoliday"],
    "static": ["Store", "Dept"],
    "levels": [["Store"], ["Dept"]],
    "holidays": "US",
}
_NN5 = {"data": "nn5_daily", "h": 56, "season": 7, "holidays": "GB"}

TASKS: dict[str, dict[str, Any]] = {
    "m5_spring": _M5 | {"cutoff": "2016-03-27"},
    "m5_summer": _M5 | {"cutoff": "2015-06-14"},
    "m5_christmas": _M5 | {"cutoff": "2015-12-06"},
    "m5_prices": _M5_HOBBIES | {"cutoff": "2015-11-15"},
    "rossmann_christmas": _ROSSMANN | {"cutoff": "2014-11-30", "h": 35},
    "rossmann_christmas_plan": _ROSSMANN_PLAN | {"cutoff": "2014-11-30", "h": 35},
    "rossmann_easter_plan": _ROSSMANN_PLAN | {"cutoff": "2015-03-22", "h": 28},
    "rossmann_summer_plan": _ROSSMANN_PLAN | {"cutoff": "2015-06-13", "h": 48},
    "walmart_christmas": _WALMART | {"cutoff": "2011-10-28"},
    "walmart_autumn": _WALMART | {"cutoff": "2012-07-27"},
    "nn5_christmas": _NN5 | {"cutoff": "1997-11-23"},
    "nn5_easter": _NN5 | {"cutoff": "1998-03-22"},
    "car_parts": {"data": "car_parts", "cutoff": "2001-03-01", "h": 12, "season": 12},
}
