"""The lines that a plan may open or close, and the radial grids that result."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Bools, Complexes, Ints, connected_parts
from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.convert import convert
from pp_storage_planning.grid.demand import Profiles
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.radial import SLACKS, CurrentLimits, RadialGrid, radial_grid
from pp_storage_planning.grid.working_copy import working_copy
from pp_storage_planning.options import Limits
from pp_storage_planning.wording import listing

SWITCHES, TIES = "switches", "ties"


@dataclass(frozen=True)
class Switchable:
    """A grid with all its switchable lines closed. Arrays are by such line."""

    meshed: RadialGrid
    lines: pd.Index
    edges: Ints
    closed_now: Bools
    closing_shunt: Complexes  # line by end: what closing it adds to the node

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def is_radial_now(self) -> bool:
        return bool((self.some_radial_state() == self.closed_now).all())

    def some_radial_state(self) -> Bools:
        """With as few changes as possible."""
        ends = np.where(
            np.isin(self.meshed.ends, self.meshed.slack), SLACKS, self.meshed.ends
        ).tolist()
        graph, weights = nx.MultiGraph(), np.zeros(len(ends))
        weights[self.edges] = 2 - self.closed_now
        graph.add_edges_from(
            (*pair, edge, {"weight": weights[edge]}) for edge, pair in enumerate(ends)
        )
        return np.isin(
            self.edges, [edge for *_, edge in nx.minimum_spanning_edges(graph, data=False)]
        )

    def radial(self, closed: Bools) -> RadialGrid:
        grid, limits, shunt = self.meshed, self.meshed.current_limits, self.meshed.node_shunt.copy()
        np.subtract.at(shunt, grid.ends[self.edges[~closed]], self.closing_shunt[~closed])
        kept = np.isin(np.arange(len(grid.ends)), self.edges[~closed], invert=True)
        live, place = kept[limits.branch], np.cumsum(kept) - 1
        limits = CurrentLimits(
            place[limits.branch[live]],
            limits.side[live],
            limits.by_voltage[live],
            limits.by_current[live],
        )
        edges = {name: getattr(grid, name)[kept] for name in ("ends", "impedance", "ratio")}
        return replace(grid, node_shunt=shunt, current_limits=limits, **edges)

    def feeders(self, closed: Bools) -> Ints:
        """A number for each node. Different feeders meet only at the slacks, and so do not affect each other."""
        ends = np.delete(self.meshed.ends, self.edges[~closed], axis=0)
        return connected_parts(
            self.meshed.node_count, ends[~np.isin(ends, self.meshed.slack).any(axis=1)]
        )

    def detached(self) -> RadialGrid:
        """Each switchable line between two nodes of its own, which come last and draw on their buses."""
        grid, extra = self.meshed, 2 * len(self)
        ends = grid.ends.copy()
        ends[self.edges] = grid.node_count + np.arange(extra).reshape(-1, 2)
        return replace(
            grid,
            ends=ends,
            hosts=np.append(grid.hosts, grid.ends[self.edges]),
            node_shunt=np.append(
                self.radial(np.zeros(len(self), bool)).node_shunt, self.closing_shunt
            ),
            min_vm=np.pad(grid.min_vm, (0, extra)),
            max_vm=np.pad(grid.max_vm, (0, extra), constant_values=np.inf),
        )


def switchable(
    net: pandapowerNet, grid: Grid, limits: Limits, choice: bool | str | Iterable[int]
) -> Switchable:
    """Raises `InputError` unless some state of the chosen lines makes the net radial."""
    lines = _on_loops(net, grid, _wanted(net, grid, choice))
    if choice is True and not len(lines):
        return switchable(net, grid, limits, TIES)
    if not len(lines):
        return Switchable(
            radial_grid(grid), lines, np.zeros(0, int), np.zeros(0, bool), np.zeros((0, 2), complex)
        )
    closed = working_copy(net)
    closed.line.loc[lines, "in_service"] = True
    closed.switch.loc[_line_switches(net, lines).index, "closed"] = True
    grid = convert(closed, limits)
    branches = grid.branches
    is_line = np.flatnonzero(np.array(branches.element) == "line")
    rows = is_line[pd.Index(branches.label[is_line]).get_indexer(lines)]
    meshed = radial_grid(grid, may_open=rows)
    edges = pd.MultiIndex.from_arrays(meshed.ends.T).get_indexer(
        pd.MultiIndex.from_arrays(branches.ends[rows].T)
    )
    # A line that is open at one end still draws its charging current at the other.
    shunt = branches.shunt[rows]
    when_open = shunt + shunt[:, ::-1] / (1 + branches.impedance[rows, None] * shunt[:, ::-1])
    closing = shunt - when_open * _live_ends_when_open(net, lines)
    return Switchable(meshed, lines, edges, _is_closed(net, lines), closing)


def switching_setpoints(net: pandapowerNet, closed: pd.DataFrame) -> Profiles:
    """From the state of some lines, step by line, to the switches and lines that ever differ from the net's."""
    series: dict[tuple[str, str], dict[int, pd.Series]] = {
        ("switch", "closed"): {},
        ("line", "in_service"): {},
    }
    for line, is_closed_now in zip(closed.columns, _is_closed(net, closed.columns), strict=True):
        if (closed[line] == is_closed_now).all():
            continue
        switches = _line_switches(net, pd.Index([line]))
        moved = (
            switches.index[:1] if is_closed_now else switches.index[~switches.closed.astype(bool)]
        )
        series["switch", "closed"] |= dict.fromkeys(moved, closed[line])
        if not net.line.in_service[line] or not len(moved):
            series["line", "in_service"][line] = closed[line]
    return {
        key: pd.DataFrame(columns).sort_index(axis=1) for key, columns in series.items() if columns
    }


def _wanted(net: pandapowerNet, grid: Grid, choice: bool | str | Iterable[int]) -> pd.Index:
    supplied = net.line.index[
        net.line[["from_bus", "to_bus"]].isin(grid.node_of_bus.index.tolist()).all(axis=1)
    ]
    if choice is False:
        return supplied[:0]
    if choice == TIES:
        return supplied
    if choice is True or choice == SWITCHES:
        return supplied.intersection(_line_switches(net, supplied).element)
    labels = pd.Index(list(choice), dtype=int)
    if len(unknown := labels.difference(net.line.index)):
        raise InputError(f"Line {listing(unknown)} is to be switched, but is not in net.line.")
    return supplied.intersection(labels)


def _on_loops(net: pandapowerNet, grid: Grid, lines: pd.Index) -> pd.Index:
    """Those of `lines` that can make a difference. One that runs in parallel with another branch stays as it is."""
    ends = (
        grid.node_of_bus.loc[net.line.loc[lines, ["from_bus", "to_bus"]].to_numpy().ravel()]
        .to_numpy()
        .reshape(-1, 2)
    )
    is_fixed = (np.array(grid.branches.element) != "line") | ~np.isin(grid.branches.label, lines)
    pairs = np.sort(np.vstack([ends, grid.branches.ends[is_fixed]]), axis=1)
    is_closed = np.append(_is_closed(net, lines), np.ones(is_fixed.sum(), bool))
    is_free = ~pd.DataFrame(pairs).duplicated(keep=False).to_numpy() & (pairs[:, 0] != pairs[:, 1])
    present = np.unique(pairs[is_closed | is_free], axis=0)
    graph = nx.MultiGraph(np.where(np.isin(present, grid.slack), SLACKS, present).tolist())
    bridges = {frozenset(pair) for pair in nx.bridges(graph)}
    on_loop = [
        frozenset(pair) not in bridges
        for pair in np.where(np.isin(ends, grid.slack), SLACKS, ends).tolist()
    ]
    return lines[is_free[: len(lines)] & np.array(on_loop, bool)].sort_values()


def _line_switches(net: pandapowerNet, lines: pd.Index) -> pd.DataFrame:
    return net.switch[(net.switch.et == "l") & net.switch.element.isin(lines)]


def _is_closed(net: pandapowerNet, lines: pd.Index) -> Bools:
    switches = _line_switches(net, lines)
    return net.line.in_service[lines].to_numpy(bool) & ~lines.isin(
        switches.element[~switches.closed.astype(bool)]
    )


def _live_ends_when_open(net: pandapowerNet, lines: pd.Index) -> Bools:
    """Line by end, with the lines opened as `switching_setpoints` does it."""
    switches = _line_switches(net, lines)
    is_first = switches.element.isin(lines[_is_closed(net, lines)]) & ~switches.element.duplicated()
    opened = pd.MultiIndex.from_frame(
        switches.loc[is_first | ~switches.closed.astype(bool), ["element", "bus"]]
    )
    table = net.line.loc[lines]
    is_live = np.column_stack(
        [
            ~pd.MultiIndex.from_arrays([lines, table[end]]).isin(opened)
            for end in ("from_bus", "to_bus")
        ]
    )
    stays_on = table.in_service.to_numpy(bool) & lines.isin(switches.element)
    return (
        is_live
        & stays_on[:, None]
        & (not net.user_pf_options.get("neglect_open_switch_branches", False))
    )
