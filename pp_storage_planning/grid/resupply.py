"""The ways to resupply, by closing open switches, what an outage cuts off.

Closed switches and branches join the buses into *sections*. A branch that is open at all its ends
is a section by itself. Each section that has lost its supply gets one path of open switches to a
section that still has it, so no loop is closed and no two slacks are joined.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import networkx as nx
import numpy as np
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Ints, component_of_nodes
from pp_storage_planning.criteria import Outage
from pp_storage_planning.grid.working_copy import in_service, slack_buses

# For each table of branches: the `et` of its switches, and the columns of its buses.
BRANCH_TABLES = {
    "line": ("l", ["from_bus", "to_bus"]),
    "trafo": ("t", ["hv_bus", "lv_bus"]),
    "trafo3w": ("t3", ["hv_bus", "mv_bus", "lv_bus"]),
    "impedance": (None, ["from_bus", "to_bus"]),
}
MAX_SWITCHINGS = 32  # for one outage; a real grid has a handful
SUPPLIED = -1  # stands for all sections that have a slack

Switching = tuple[int, ...]  # the labels of the switches to close
Vertex = tuple[str, int]  # a bus or a branch, by its table and label


class Resupply:
    """The buses, branches and switches of a net, as a graph."""

    def __init__(self, net: pandapowerNet) -> None:
        buses = [("bus", int(label)) for label in in_service(net.bus).index]
        self._number_of: dict[Vertex, int] = {bus: number for number, bus in enumerate(buses)}
        self._bus_count = len(buses)
        ends = []
        self._open_switches: list[Switching] = []  # by connection
        for bus, other, open_switches in _connections(net):
            is_dead_end = other[0] == "bus" and other not in self._number_of
            if bus in self._number_of and not is_dead_end:
                other_number = self._number_of.setdefault(other, len(self._number_of))
                ends.append((self._number_of[bus], other_number))
                self._open_switches.append(open_switches)
        self._ends = np.array(ends, int).reshape(-1, 2)  # connection by end
        self._is_open = np.array([len(each) > 0 for each in self._open_switches], bool)
        slacks = [("bus", int(label)) for label in slack_buses(net)]
        self._slacks = [self._number_of[bus] for bus in slacks if bus in self._number_of]
        intact_sections = self._sections(~self._is_open)
        self._supplied_buses = np.flatnonzero(intact_sections[: self._bus_count] == SUPPLIED)

    def switchings(self, outage: Outage) -> list[Switching]:
        """Each way to resupply all that can be reached, with the fewest switches first.

        If nothing is lost, or nothing can be reached, the one way is to close no switch. Buses
        that had no supply before the outage get one only if they lie on the way.
        """
        is_left = (self._ends != self._number_of.get(outage, -1)).all(axis=1)
        section = self._sections(is_left & ~self._is_open)
        graph = nx.MultiGraph()
        graph.add_node(SUPPLIED)
        for connection in np.flatnonzero(is_left & self._is_open):
            graph.add_edge(*section[self._ends[connection]], key=self._open_switches[connection])
        reachable = nx.node_connected_component(graph, SUPPLIED)
        lost = sorted(reachable.intersection(section[self._supplied_buses]))
        switchings = islice(_trees(graph, lost, {SUPPLIED}), MAX_SWITCHINGS)
        distinct = {tuple(sorted(switching)) for switching in switchings}
        return sorted(distinct, key=lambda switching: (len(switching), switching))

    def _sections(self, is_closed: np.ndarray) -> Ints:
        """By vertex: the number of its section."""
        section = component_of_nodes(len(self._number_of), self._ends[is_closed])
        return np.where(np.isin(section, section[self._slacks]), SUPPLIED, section)


def _connections(net: pandapowerNet) -> Iterator[tuple[Vertex, Vertex, Switching]]:
    """Each bus with a branch or a bus next to it, and the open switches between the two."""
    open_at_end: dict[tuple[str, int, int], Switching] = {}
    for switch in net.switch[["bus", "element", "et", "closed"]].itertuples():
        own = () if switch.closed else (int(switch.Index),)
        if switch.et == "b":
            yield ("bus", switch.bus), ("bus", switch.element), own
        else:
            end = (switch.et, switch.element, switch.bus)
            open_at_end[end] = open_at_end.get(end, ()) + own
    for element, (switch_type, bus_columns) in BRANCH_TABLES.items():
        for label, *buses in in_service(net[element])[bus_columns].itertuples():
            for bus in buses:
                open_switches = open_at_end.get((switch_type or "", label, bus), ())
                yield ("bus", bus), (element, label), open_switches


def _trees(graph: nx.MultiGraph, lost: list[int], supplied: set[int]) -> Iterator[Switching]:
    """The switches of each tree that joins the `lost` sections to the `supplied` ones."""
    lost = [section for section in lost if section not in supplied]
    if not lost:
        yield ()
        return
    for sections, switches in _paths(graph, [lost[0]], supplied):
        for other_switches in _trees(graph, lost, supplied.union(sections)):
            yield switches + other_switches


def _paths(
    graph: nx.MultiGraph, so_far: list[int], supplied: set[int]
) -> Iterator[tuple[list[int], Switching]]:
    """The sections and the switches of each way on, up to the first supplied section."""
    edges = list(graph.edges(so_far[-1], keys=True))
    yield from ((so_far, switches) for _, section, switches in edges if section in supplied)
    for _, section, switches in edges:
        if section not in supplied and section not in so_far:
            for sections, later_switches in _paths(graph, [*so_far, section], supplied):
                yield sections, switches + later_switches
