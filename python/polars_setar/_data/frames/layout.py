"""What training learns about a frame, to be imposed on other frames and on shards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from polars_setar._checks import one_of, require, whole_number
from polars_setar._data.frames.columns import sorted_levels
from polars_setar._data.frames.holiday_column import HolidayColumn
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.panel import ColumnInfo
from polars_setar._data.time.calendar import NUMERIC_PARTS, PARTS
from polars_setar._data.time.timeline import Timeline


@dataclass(frozen=True)
class Layout:
    spec: DataSpec
    timeline: Timeline
    infos: tuple[ColumnInfo, ...]
    """Covariates, then static columns, calendar parts, the holiday and past covariates."""

    @property
    def season(self) -> int:
        return season_of(self.spec, self.timeline)

    def infos_of(self, kind: str) -> list[ColumnInfo]:
        return [info for info in self.infos if info.kind == kind]

    @property
    def holiday_column(self) -> HolidayColumn | None:
        if (holidays := self.spec.holidays) is None:
            return None
        return HolidayColumn.of(holidays, self.timeline, self.infos_of("holiday")[0])

    @classmethod
    def merge(cls, parts: Sequence[Layout]) -> Layout:
        """Pool the levels of shards that were read on one timeline."""
        infos = []
        for found in zip(*(part.infos for part in parts), strict=True):
            info = found[0]
            if info.levels is not None and info.kind != "holiday":
                labels = (level for one in found for level in one.levels or ())
                info = replace(info, levels=sorted_levels(labels, info.name))
            infos.append(info)
        return replace(parts[0], infos=tuple(infos))

    def to_json(self) -> dict[str, Any]:
        return {
            "spec": asdict(self.spec),
            "timeline": self.timeline.to_json(),
            "columns": [asdict(info) for info in self.infos],
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Layout:
        spec = DataSpec.from_json(saved["spec"])
        infos = tuple(_info_from_json(**column) for column in saved["columns"])
        layout = cls(spec, Timeline.from_json(saved["timeline"]), infos)
        expected = [(name, "covariate") for name in spec.covariates]
        expected += [(name, "static") for name in spec.static]
        for part in layout.infos_of("calendar"):
            one_of("calendar", part.name, PARTS)
            if layout.timeline.format.is_number or (part.levels is None) != (
                part.name in NUMERIC_PARTS
            ):
                raise ValueError(f"the calendar part {part.name!r} does not suit the time column")
            expected.append((part.name, "calendar"))
        if (holidays := layout.holiday_column) is not None:
            require(layout.infos_of("holiday") == [holidays.info], "the list of holidays")
            expected.append((holidays.info.name, "holiday"))
        expected += [(name, "past") for name in spec.past_covariates]
        if [(info.name, info.kind) for info in infos] != expected:
            raise ValueError("the columns are not those that the arguments name")
        return layout


def season_of(spec: DataSpec, timeline: Timeline) -> int:
    return spec.season_length or timeline.grid.season


def _info_from_json(name: str, kind: Any, levels: list[str | None] | None) -> ColumnInfo:
    if levels is None:
        return ColumnInfo(name, kind)
    whole_number(f"the number of levels of {name!r}", len(levels), 1)
    if kind != "holiday" and tuple(levels) != sorted_levels(levels, name):
        raise ValueError(f"the levels of {name!r} are out of order")
    return ColumnInfo(name, kind, tuple(levels))
