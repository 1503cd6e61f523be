"""The frames that show a model's splits, leaves and coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from polars_setar._api.reading.words import EVERYTHING, Interval, Wording, sides
from polars_setar._data.panel import ColumnInfo
from polars_setar._models.decomposition.model import Decomposition
from polars_setar._models.decomposition.scales import ColumnScale
from polars_setar._models.recursive import repeating_tree
from polars_setar._models.tree_member import Regressor, TreeMember
from polars_setar._predict.forecaster import Forecaster

_SCALE = ("view", "scale")


@dataclass(frozen=True)
class Reading:
    """Trees are numbered through all members, and nodes within each tree."""

    members: Sequence[TreeMember]
    weights: dict[str, float]
    infos: Sequence[ColumnInfo]
    scales: dict[int, ColumnScale] = field(default_factory=dict)
    """Of the numeric columns that the trees see standardised."""

    @classmethod
    def of(cls, forecaster: Forecaster) -> Reading:
        members = [member for member in forecaster.members if isinstance(member, TreeMember)]
        names = (member.name for member in forecaster.members)
        weights = dict(zip(names, forecaster.blending.weights, strict=True))
        scales = forecaster.effects.scales if isinstance(forecaster.effects, Decomposition) else ()
        return cls(members, weights, forecaster.infos, {scale.column: scale for scale in scales})

    @cached_property
    def wording(self) -> Wording:
        features = (feature for member in self.members for feature in member.regressors)
        return Wording.of(features, self.infos, self.scales)

    @cached_property
    def nodes(self) -> pl.DataFrame:
        frames, first_tree = [], 0
        for member in self.members:
            frames.append(self._nodes_of(member, first_tree))
            first_tree += len(member.trees.sizes)
        if not frames:
            # A blend of local members has no tree, and its tables have columns but no rows.
            stand_in = repeating_tree()
            return Reading([stand_in], {stand_in.name: 1.0}, ()).nodes.clear()
        return pl.concat(frames)

    def _names_of(self, member: TreeMember) -> pl.Series:
        return pl.Series("feature", [self.wording.names[f] for f in member.regressors])

    def _nodes_of(self, member: TreeMember, first_tree: int) -> pl.DataFrame:
        trees = member.trees
        tree = np.repeat(np.arange(len(trees.sizes)), trees.sizes)
        stored = ("threshold", "left", "n_rows", "sse", "f_statistic", "p_value", "error_reduction")
        return pl.DataFrame(
            {
                "tree": first_tree + tree,
                "node": np.arange(len(tree)) - trees.roots[tree],
                "depth": trees.depths(),
                "is_leaf": trees.is_leaf,
                "feature": self._names_of(member).gather(np.maximum(trees.feature, 0)),
                **{name: vars(trees)[name] for name in stored},
            }
        ).with_columns(
            right=pl.col("left") + 1,
            weight=pl.lit(self.weights[member.name] / len(trees.sizes)),
            view=pl.lit(member.name),
            scale=pl.lit(member.describe()),
        )

    def splits(self) -> pl.DataFrame:
        where = ("tree", "node", "depth", "feature", "threshold", "left", "right")
        evidence = ("n_rows", "f_statistic", "p_value", "error_reduction")
        return self.nodes.filter(~pl.col("is_leaf")).select(*where, *evidence, *_SCALE)

    def leaves(self) -> pl.DataFrame:
        rules = [rule for member in self.members for rule in self._rules(member)]
        stable = [member.stable_leaves() for member in self.members]
        spread = pl.when(pl.col("n_rows") > 0).then((pl.col("sse") / pl.col("n_rows")).sqrt())
        return self.nodes.filter("is_leaf").select(
            "tree",
            "node",
            pl.Series("rule", rules, pl.String),
            "n_rows",
            spread.alias("residual_std"),
            pl.Series("stable", np.concatenate([*stable, np.zeros(0, dtype=np.bool_)])),
            "depth",
            "weight",
            *_SCALE,
        )

    def _rules(self, member: TreeMember) -> list[str]:
        trees, regressors, rules = member.trees, member.regressors, []
        roots = np.repeat(trees.roots, trees.sizes)
        paths: dict[int, dict[Regressor, Interval]] = {}
        columns = (trees.feature, trees.threshold, roots + trees.left)
        for node, (at, threshold, left) in enumerate(
            zip(*(column.tolist() for column in columns), strict=True)
        ):
            path = paths.pop(node, {})
            if at < 0:
                rules.append(self.wording.rule(path))
                continue
            feature = regressors[at]
            for side, within in enumerate(sides(path.get(feature, EVERYTHING), threshold)):
                paths[left + side] = path | {feature: within}
        return rules

    def coefficients(self) -> pl.DataFrame:
        leaves, frames = self.nodes.filter("is_leaf"), []
        for member in self.members:
            n_leaves, width = member.coefficients.shape
            leaf, feature = np.divmod(np.arange(n_leaves * width), width)
            own = leaves.filter(pl.col("view") == member.name).select("tree", "node", *_SCALE)
            frames.append(
                own[leaf].select(
                    "tree",
                    "node",
                    self._names_of(member).gather(feature),
                    pl.Series("coefficient", member.trees.coefficients),
                    *_SCALE,
                )
            )
        empty = leaves.select(
            "tree", "node", "feature", pl.col("sse").alias("coefficient"), *_SCALE
        )
        return pl.concat([empty.clear(), *frames])

    def feature_importance(self) -> pl.DataFrame:
        """In the order of the regressors."""
        gains = dict.fromkeys(self.wording.names, 0.0)
        n_splits = dict.fromkeys(self.wording.names, 0)
        for member in self.members:
            trees, width = member.trees, len(member.regressors)
            is_split = ~trees.is_leaf
            # As shares of the root's error, since members work on different scales.
            at_root = np.repeat(trees.sse[trees.roots], trees.sizes)
            shares = np.minimum(trees.sse, at_root) / np.where(at_root > 0, at_root, 1.0)
            removed = shares * trees.error_reduction * self.weights[member.name] / len(trees.sizes)
            totals = np.bincount(trees.feature[is_split], removed[is_split], width)
            counts = np.bincount(trees.feature[is_split], minlength=width)
            for feature, total, count in zip(member.regressors, totals, counts, strict=True):
                gains[feature] += float(total)
                n_splits[feature] += int(count)
        return pl.DataFrame(
            {
                "feature": list(self.wording.names.values()),
                "importance": np.array(list(gains.values())) / (sum(gains.values()) or 1.0),
                "n_splits": list(n_splits.values()),
            },
            {"feature": pl.String, "importance": pl.Float64, "n_splits": pl.Int64},
        )


def candidates(forecaster: Forecaster) -> pl.DataFrame:
    kept = {
        member.name: (weight, len(member.trees.sizes) if isinstance(member, TreeMember) else 0)
        for member, weight in zip(forecaster.members, forecaster.blending.weights, strict=True)
    }
    rows = [(*astuple(trial), *kept.get(trial.name, (0.0, 0))) for trial in forecaster.trials]
    schema = {"view": str, "scale": str, "score": float, "weight": float, "n_trees": int}
    return pl.DataFrame(rows, schema, orient="row").sort(
        "weight", "score", descending=[True, False], nulls_last=True, maintain_order=True
    )
