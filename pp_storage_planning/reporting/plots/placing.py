"""Where to draw each bus: at its geodata, or else in a tree that grows from the slacks."""

from __future__ import annotations

from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from pp_storage_planning.grid.outline import Outline

ROOT = "root"


class Places(NamedTuple):
    points: pd.DataFrame  # x and y by bus
    parents: dict[int, int] | None  # None with geodata


def places(outline: Outline) -> Places:
    buses, graph = outline.buses, nx.Graph()
    graph.add_nodes_from([ROOT, *buses.index])
    graph.add_edges_from(zip(outline.links.from_bus, outline.links.to_bus, strict=True))
    graph.add_edges_from((ROOT, bus) for bus in buses.index[buses.is_slack])
    graph.add_edges_from(
        [(ROOT, min(part)) for part in nx.connected_components(graph) if ROOT not in part]
    )
    known = buses[["x", "y"]].dropna()
    if len(known.drop_duplicates()) > 1 and len(known) >= len(buses) / 2:
        return Places(_filled(graph, known, buses.index), None)
    return _tree(graph)


def _filled(graph: nx.Graph, known: pd.DataFrame, buses: pd.Index) -> pd.DataFrame:
    """A bus without geodata is drawn at the nearest that has some."""
    cells = nx.voronoi_cells(
        graph, set(known.index), weight=lambda a, b, _: len(graph) if ROOT in (a, b) else 1
    )
    nearest = {bus: centre for centre, members in cells.items() for bus in members}
    return known.loc[[nearest[bus] for bus in buses]].set_axis(buses)


def _tree(graph: nx.Graph) -> Places:
    """Each bus hands its row on to its largest branch, and each end of a feeder has a row of its own."""
    parents = dict(nx.bfs_predecessors(graph, ROOT))
    ends, children = dict.fromkeys(graph, 0), {bus: list[int]() for bus in graph}
    for bus, parent in reversed(parents.items()):
        ends[bus] = max(ends[bus], 1)
        ends[parent] += ends[bus]
        children[parent].insert(0, bus)
    points = {ROOT: (-1, 1)}
    for parent in (ROOT, *parents):
        depth, row = points[parent]
        for bus in sorted(children[parent], key=ends.__getitem__, reverse=True):
            points[bus] = depth + 1, row  # type: ignore[index]
            row += ends[bus]
    del points[ROOT]
    return Places(
        pd.DataFrame(np.array(list(points.values()), float), list(points), ["x", "y"]), parents
    )
