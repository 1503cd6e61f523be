"""A newly fitted blend, arranged to be read. A loaded one stays as it was saved."""

from __future__ import annotations

from polars_setar._models.member import Member
from polars_setar._models.tree_member import TreeMember
from polars_setar._predict.forecaster import Forecaster


def made_readable(forecaster: Forecaster) -> Forecaster:
    """The same blend, with its heaviest trees first."""
    weighted = list(zip(forecaster.members, forecaster.blending.weights, strict=True))
    weighted.sort(key=lambda pair: _weight_of_each_tree(*pair), reverse=True)
    members = [member for member, _ in weighted]
    weights = [weight for _, weight in weighted]
    return forecaster.with_members(members, weights)


def _weight_of_each_tree(member: Member, weight: float) -> float:
    """A member's trees share its weight equally."""
    if isinstance(member, TreeMember):
        return weight / len(member.trees.sizes)
    return 0.0
