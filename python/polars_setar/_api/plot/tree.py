"""Draw a tree as an outline: a line for each node, so that depth costs only some indentation."""

from __future__ import annotations

import heapq
import re
from typing import TYPE_CHECKING, Any

import polars as pl

from polars_setar._api.plot._altair import require_altair
from polars_setar._api.plot.escaping import inline_data, plain_text, text
from polars_setar._api.reading.tables import Reading
from polars_setar._api.reading.words import EVERYTHING, counted, sides
from polars_setar._checks import whole_number
from polars_setar._errors import InputError

if TYPE_CHECKING:
    import altair as alt

Row = dict[str, Any]

_COLOURS = {
    "split": "#737e8d",
    "stable leaf": "#0b6bcb",
    "unstable leaf": "#d9730d",
    "folded branch": "#1f2630",
}
_MOST_LEAVES = 500
_MOST_TERMS = 3
# In pixels.
_LINE, _INDENT, _LETTER, _BAR, _GAP, _DETAIL = 20, 14, 6.6, 70, 12, 420
# In letters.
_LONGEST_LABEL, _LONGEST_EQUATION = 44, 72


def plot_tree(reading: Reading, tree: int, node: int, max_leaves: int) -> alt.LayerChart:
    require_altair()
    n_trees = reading.nodes["tree"].n_unique()
    if not n_trees:
        raise InputError("this model has no trees to draw; candidates() lists what it is made of")
    if whole_number("tree", tree, 0) >= n_trees:
        raise InputError(f"there is no tree {tree}: the model's are numbered 0 to {n_trees - 1}")
    nodes = reading.nodes.filter(pl.col("tree") == int(tree)).to_dicts()
    if whole_number("node", node, 0) >= len(nodes):
        raise InputError(f"there is no node {node}: tree {tree} has nodes 0 to {len(nodes) - 1}")
    max_leaves = whole_number("max_leaves", max_leaves, 2, _MOST_LEAVES)

    # Children come after their parents.
    for each in reversed(nodes):
        children = [] if each["is_leaf"] else [nodes[each["left"]], nodes[each["right"]]]
        own_gain = each["sse"] * each["error_reduction"] if children else 0.0
        each["gain"] = own_gain + sum(child["gain"] for child in children)
        each["n_leaves"] = sum(child["n_leaves"] for child in children) or 1
    lines = _outline(reading, nodes, int(node), _opened(nodes, int(node), max_leaves))
    top = nodes[node]
    title = f"Tree {tree}" + (f", node {node}" if node else "")
    title += f": {counted(top['n_leaves'], 'leaf', 'leaves')}"
    title += f". {_share_in_words(reading, top)}"
    return _chart(lines, title, f"Scale: {top['scale']}. Bars count training rows.")


def _share_in_words(reading: Reading, node: Row) -> str:
    """The member that a node's tree is of, and how much both count in a forecast."""
    member_weight = reading.weights[node["view"]]
    words = f'Member "{node["view"]}" has {_percent(member_weight)} of the weight'
    if node["weight"] < member_weight:
        words += f", and this tree {_percent(node['weight'])}"
    return words


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _opened(nodes: list[Row], top: int, max_leaves: int) -> set[int]:
    """The splits to show: always next the one whose branch removes most error."""
    opened: set[int] = set()
    waiting = [(0.0, top)]
    while waiting and len(opened) < max_leaves - 1:
        node = nodes[heapq.heappop(waiting)[1]]
        if not node["is_leaf"]:
            opened.add(node["node"])
            for child in (node["left"], node["right"]):
                heapq.heappush(waiting, (-nodes[child]["gain"], child))
    return opened


def _outline(reading: Reading, nodes: list[Row], top: int, opened: set[int]) -> list[Row]:
    in_tree = pl.col("tree") == nodes[0]["tree"]
    leaves = {leaf["node"]: leaf for leaf in reading.leaves().filter(in_tree).to_dicts()}
    coefficients = reading.coefficients().filter(in_tree)
    features = {name: feature for feature, name in reading.wording.names.items()}
    lines: list[Row] = []
    waiting = [(top, f"node {top}" if top else "all rows", 0)]
    while waiting:
        at, label, parent_line = waiting.pop()
        node = nodes[at]
        if node["is_leaf"]:
            kind = "stable leaf" if leaves[at]["stable"] else "unstable leaf"
            detail = _equation(coefficients.filter(pl.col("node") == at))
        elif at in opened:
            kind = "split"
            detail = f"split removes {node['error_reduction']:.1%} of the error"
            left, right = (
                reading.wording.condition(features[node["feature"]], side)
                for side in sides(EVERYTHING, node["threshold"])
            )
            waiting += [(node["right"], right, len(lines)), (node["left"], left, len(lines))]
        else:
            kind, detail = "folded branch", f"{node['n_leaves']:,} leaves: draw with node={at}"
        x = _INDENT * (node["depth"] - nodes[top]["depth"])
        lines.append(
            {
                "node": at,
                "kind": kind,
                "label": label,
                "detail": detail,
                "rows": f"{node['n_rows']:,}",
                "share": node["n_rows"] / max(nodes[top]["n_rows"], 1),
                "x": x,
                "y": _LINE * (len(lines) + 0.5),
                "parent_x": max(x - _INDENT, 0),
                "parent_y": _LINE * (parent_line + 0.5),
            }
        )
    return lines


def _equation(coefficients: pl.DataFrame) -> str:
    """The largest terms of a leaf, as many as there is room for."""
    used = coefficients.filter(pl.col("coefficient") != 0).select("feature", "coefficient")
    terms = sorted(used.rows(), key=lambda term: -abs(term[1]))
    equations = (_first_terms(terms, n_shown) for n_shown in range(_MOST_TERMS, 1, -1))
    fitting = (each for each in equations if len(each) <= _LONGEST_EQUATION)
    return next(fitting, _first_terms(terms, 1))


def _first_terms(terms: list[tuple[str, float]], n_shown: int) -> str:
    summed = " ".join(
        f"{'-' if value < 0 else '+'} {abs(value):.3g}"
        + ("" if name == "intercept" else f" {name}")
        for name, value in terms[:n_shown]
    )
    more = f", and {len(terms) - n_shown} more" if len(terms) > n_shown else ""
    return (re.sub(r"^\+ |(?<=^-) ", "", summed) or "0") + more


def _chart(lines: list[Row], title: str, subtitle: str) -> alt.LayerChart:
    import altair as alt

    labels_end = max(
        line["x"] + _LETTER * min(len(line["label"]), _LONGEST_LABEL) for line in lines
    )
    bar_start = labels_end + 3 * _GAP + _LETTER * len(lines[0]["rows"])
    detail_start = bar_start + _BAR + _GAP
    width, height = detail_start + _DETAIL, _LINE * len(lines)
    values = [line | {"bar_end": bar_start + _BAR * line["share"]} for line in lines]

    def x(field: str) -> alt.X:
        return alt.X(f"{field}:Q", scale=None, axis=None)

    def y(field: str) -> alt.Y:
        return alt.Y(f"{field}:Q", scale=None, axis=None)

    # Users' names reach the chart as data only, never as field names or expressions.
    base = alt.Chart().encode(y=y("y"))
    scale = alt.Scale(domain=list(_COLOURS), range=list(_COLOURS.values()))
    colour = alt.Color("kind:N", scale=scale, title=None)
    tooltip = ["node:Q", "label:N", "rows:N", "detail:N"]
    branch = base.mark_rule(color="#c5ccd6").encode(x=x("parent_x"))
    label = base.mark_text(align="left", dx=9, limit=_LETTER * _LONGEST_LABEL)
    layers = [
        branch.encode(y2="parent_y:Q"),
        branch.encode(x2="x:Q"),
        base.mark_circle(size=70, opacity=1).encode(x=x("x"), color=colour, tooltip=tooltip),
        label.encode(x=x("x"), text="label:N", tooltip=tooltip),
        base.mark_text(align="right", x=bar_start - 5, color="#5b6573").encode(text="rows:N"),
        base.mark_rule(strokeWidth=9).encode(x=x("bar_end"), x2=alt.value(bar_start), color=colour),
        base.mark_text(align="left", x=detail_start, limit=_DETAIL).encode(
            text="detail:N", color=colour, tooltip=tooltip
        ),
    ]
    heading = alt.Title(
        text(title), subtitle=plain_text(subtitle), anchor="start", subtitleColor="#5b6573"
    )
    chart: alt.LayerChart = (
        alt.LayerChart(data=inline_data(values), layer=layers, title=heading)
        .properties(width=width, height=height)
        .configure_view(stroke=None)
        .configure_legend(orient="top", labelFontSize=12)
        .configure_text(fontSize=12)
        .configure_mark(aria=False)
    )
    return chart
