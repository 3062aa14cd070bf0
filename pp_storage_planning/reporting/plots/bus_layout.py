"""Where to draw each bus: at its geodata, or else in a tree that grows from the slacks."""

from __future__ import annotations

from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from pp_storage_planning.grid.outline import Outline

ROOT = "root"  # an extra node above the slack buses, which makes the graph one connected whole


class BusLayout(NamedTuple):
    """The buses' places in a drawing.

    Attributes:
        points: `x` and `y` by bus.
        parents: In a tree, each bus's neighbour towards the slack. None if the places are geodata.
    """

    points: pd.DataFrame
    parents: dict[int, int] | None


def lay_out_buses(outline: Outline) -> BusLayout:
    """Use the geodata if at least half of the buses have some, not all at one point."""
    graph = _rooted_graph(outline)
    geodata = outline.buses[["x", "y"]].dropna()
    is_spread_out = len(geodata.drop_duplicates()) > 1
    if is_spread_out and len(geodata) >= len(outline.buses) / 2:
        return BusLayout(_fill_in_geodata(graph, geodata, outline.buses.index), parents=None)
    return _tree_layout(graph)


def _rooted_graph(outline: Outline) -> nx.Graph:
    """Return the grid's graph, with `ROOT` joined to each slack and to any island without one."""
    buses = outline.buses
    graph = nx.Graph()
    graph.add_nodes_from([ROOT, *buses.index])
    graph.add_edges_from(zip(outline.links.from_bus, outline.links.to_bus, strict=True))
    graph.add_edges_from((ROOT, bus) for bus in buses.index[buses.is_slack])
    islands = [island for island in nx.connected_components(graph) if ROOT not in island]
    graph.add_edges_from((ROOT, min(island)) for island in islands)
    return graph


def _fill_in_geodata(graph: nx.Graph, geodata: pd.DataFrame, buses: pd.Index) -> pd.DataFrame:
    """Return `x` and `y` for all `buses`. One without geodata goes to the nearest that has some."""

    def edge_length(start: Any, end: Any, _attributes: Any) -> int:
        # The root is no real bus, so a way through it is longer than any through the grid.
        return len(graph) if ROOT in (start, end) else 1

    nearest_with_geodata = {}
    for centre, members in nx.voronoi_cells(graph, set(geodata.index), weight=edge_length).items():
        nearest_with_geodata.update(dict.fromkeys(members, centre))
    return geodata.loc[[nearest_with_geodata[bus] for bus in buses]].set_axis(buses)


def _tree_layout(graph: nx.Graph) -> BusLayout:
    """Return a tree in which x is the number of branches from the slack, and y is a row.

    Each end of a feeder has a row of its own, and each bus shares the row of its largest subtree.
    """
    parents = dict(nx.bfs_predecessors(graph, ROOT))  # in order of distance from the root

    # From the ends towards the root: how many rows does the subtree of each bus need?
    row_count = dict.fromkeys(graph, 0)
    children: dict[Any, list[int]] = {bus: [] for bus in graph}
    for bus, parent in reversed(parents.items()):
        row_count[bus] = max(row_count[bus], 1)
        row_count[parent] += row_count[bus]
        children[parent].insert(0, bus)

    # From the root towards the ends: share out each bus's rows, the largest subtree first.
    # The root is placed so that the first slack is at depth 0 in row 1.
    depth_and_row: dict[Any, tuple[int, int]] = {ROOT: (-1, 1)}
    for parent in (ROOT, *parents):
        parent_depth, row = depth_and_row[parent]
        for bus in sorted(children[parent], key=lambda child: row_count[child], reverse=True):
            depth_and_row[bus] = (parent_depth + 1, row)
            row += row_count[bus]
    del depth_and_row[ROOT]

    coordinates = np.array(list(depth_and_row.values()), float)
    points = pd.DataFrame(coordinates, index=list(depth_and_row), columns=["x", "y"])
    return BusLayout(points, parents)
