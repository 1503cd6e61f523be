"""Where a panel lives. Training sees only `Shards`, so one process and a cluster share its code."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Concatenate, ParamSpec, Protocol, TypeVar

from polars_setar import _kernels
from polars_setar._data.panel import ColumnInfo, Panel
from polars_setar._native.design import Design, DirectDesign, Growth
from polars_setar._native.runtime import Runtime
from polars_setar._native.trees import Trees

P = ParamSpec("P")
T = TypeVar("T")


class Shards(Protocol):
    """A panel in parts that each hold whole series. Tasks are module-level functions."""

    @property
    def runtime(self) -> Runtime: ...

    @property
    def infos(self) -> tuple[ColumnInfo, ...]: ...

    def map(
        self, task: Callable[Concatenate[Panel, Runtime, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> list[T]:
        """Run a task on each part, where that part is."""

    def derive(
        self,
        task: Callable[Concatenate[Panel, Runtime, P], Panel],
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> Shards:
        """The panel that a task makes of each part. It keeps the columns, and stays in place."""

    def grow(self, design: Design | DirectDesign, growth: Growth) -> Trees:
        """Grow trees on all parts together."""


def without_end(panel: Panel, _: Runtime, steps: int) -> Panel:
    return panel.cut(steps)


@dataclass(frozen=True)
class LocalShards:
    """A whole panel in this process."""

    panel: Panel
    runtime: Runtime

    @property
    def infos(self) -> tuple[ColumnInfo, ...]:
        return self.panel.infos

    def map(
        self, task: Callable[Concatenate[Panel, Runtime, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> list[T]:
        return [task(self.panel, self.runtime, *args, **kwargs)]

    def derive(
        self,
        task: Callable[Concatenate[Panel, Runtime, P], Panel],
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> Shards:
        return replace(self, panel=task(self.panel, self.runtime, *args, **kwargs))

    def grow(self, design: Design | DirectDesign, growth: Growth) -> Trees:
        return Trees(**_kernels.fit(self.runtime.runner, self.panel, design, growth))
