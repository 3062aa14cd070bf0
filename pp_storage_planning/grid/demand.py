"""The demand at each node and step, from a net's tables with profiles laid over them."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.wording import listing

Profiles = dict[tuple[str, str], pd.DataFrame]

CONSUMPTION_SIGN = {"load": 1, "sgen": -1, "storage": 1}
PROFILE_COLUMNS: tuple[str, ...] = ("p_mw", "q_mvar", "scaling", "in_service")
SET_VOLTAGES = (("ext_grid", "vm_pu"), ("gen", "vm_pu"))
PROFILED = dict.fromkeys(CONSUMPTION_SIGN, PROFILE_COLUMNS) | {
    "gen": ("p_mw", "scaling", "vm_pu"),
    "ext_grid": ("vm_pu",),
}
TAPS = ("trafo", "tap_pos")
SWITCHING = (("switch", "closed"), ("line", "in_service"))  # setpoints that change the grid itself
YES_OR_NO = ("closed", "in_service")
STEPS_AT_ONCE = 2000


def overlay(profiles: Profiles, setpoints: Profiles) -> Profiles:
    """`setpoints` laid over `profiles`, row by row whatever their indexes, which become step numbers."""
    merged = {key: frame.set_axis(range(len(frame)), copy=False) for key, frame in profiles.items()}
    for key, frame in setpoints.items():
        frame = frame.set_axis(range(len(frame)), copy=False)
        if key in merged:
            frame = pd.concat(
                [merged[key].drop(columns=frame.columns, errors="ignore"), frame], axis=1
            )
        merged[key] = frame
    return {key: frame for key, frame in merged.items() if frame.shape[1]}


@dataclass(frozen=True)
class _Column:
    table_values: Floats
    positions: Ints
    profile: Floats | None

    @classmethod
    def of(cls, table: pd.DataFrame, column: str, frame: pd.DataFrame | None) -> _Column:
        if frame is None:
            return cls(table[column].to_numpy(float), np.zeros(0, int), None)
        return cls(
            table[column].to_numpy(float),
            table.index.get_indexer(frame.columns),
            frame.to_numpy(float),
        )

    def at(self, steps: Ints) -> Floats:
        if self.profile is None:
            return self.table_values[None]
        values = np.tile(self.table_values, (len(steps), 1))
        values[:, self.positions] = self.profile[steps]
        return values


def with_dials(grid: Grid, net: pandapowerNet, profiles: Profiles) -> Grid:
    """The grid with a dial for each voltage that follows a profile."""
    nodes = [
        node
        for key in SET_VOLTAGES
        if key in profiles
        for node in _live_nodes(net[key[0]], grid, profiles[key].columns)
        if node >= 0
    ]
    if not nodes:
        return grid
    holders = np.concatenate(
        [_live_nodes(net[element], grid, net[element].index) for element, _ in SET_VOLTAGES]
    )
    if shared := [node for node in nodes if (holders == node).sum() > 1]:
        buses = listing(grid.node_of_bus.index[grid.node_of_bus.isin(shared)])
        raise InputError(
            f"More than one ext_grid or gen sets the voltage of bus {buses}, so it cannot follow a profile."
        )
    dials = grid.node_count + np.arange(len(nodes))
    return replace(grid.padded(grid.node_count + len(nodes)), dialled=np.array(nodes), dials=dials)


def _live_nodes(table: pd.DataFrame, grid: Grid, labels: pd.Index) -> Ints:
    """-1 for an element that is out of service or not supplied."""
    nodes = grid.node_of_bus.reindex(table.bus[labels], fill_value=-1).to_numpy(int)
    return np.where(table.in_service[labels].astype(bool), nodes, -1)


class _Regulators:
    """What gens feed in, and the readings of the dials."""

    def __init__(self, net: pandapowerNet, grid: Grid, profiles: Profiles) -> None:
        nodes = _live_nodes(net.gen, grid, net.gen.index)
        self._feeding = np.flatnonzero((nodes >= 0) & ~net.gen.slack.to_numpy(bool))
        self._nodes = nodes[self._feeding]
        self._power = [
            _Column.of(net.gen, name, profiles.get(("gen", name))) for name in ("p_mw", "scaling")
        ]
        self._dials, self._taps = grid.dials, grid.taps
        self._positions = (
            profiles[TAPS][grid.taps.labels].to_numpy(float)
            if grid.taps and TAPS in profiles
            else None
        )
        self._changes = [
            (frame - net[element].vm_pu[frame.columns]).to_numpy(float)[
                :, _live_nodes(net[element], grid, frame.columns) >= 0
            ]
            for element, column in SET_VOLTAGES
            if len(grid.dialled) and (frame := profiles.get((element, column))) is not None
        ]

    def add_to(self, total: Complexes, steps: Ints) -> None:
        if len(self._feeding):
            p_mw, scaling = (column.at(steps)[:, self._feeding] for column in self._power)
            np.subtract.at(total.T, self._nodes, (p_mw * scaling).T)
        if self._changes:
            total.imag[:, self._dials] = np.hstack([each[steps] for each in self._changes])
        if self._taps and self._positions is not None:
            self._taps.set(total, self._positions[steps])


class Demand:
    """Works out only the steps that are asked for, so that a large net's year need not be in memory."""

    def __init__(self, net: pandapowerNet, grid: Grid, profiles: Profiles) -> None:
        self._fixed, self.factors = grid.fixed_demand, dict.fromkeys(CONSUMPTION_SIGN, 1.0)
        self.labels = {element: net[element].index for element in CONSUMPTION_SIGN}
        self.nodes = {
            element: grid.node_of_bus.reindex(net[element].bus, fill_value=-1).to_numpy(int)
            for element in CONSUMPTION_SIGN
        }
        self._columns: dict[tuple[str, str], _Column] = {}
        self._to_nodes: dict[str, sp.csr_array] = {}
        for element, nodes in self.nodes.items():
            live = np.flatnonzero(nodes >= 0)
            shape = grid.node_count, len(nodes)
            self._to_nodes[element] = sp.csr_array((np.ones(len(live)), (nodes[live], live)), shape)
            for column in PROFILE_COLUMNS:
                self._columns[element, column] = _Column.of(
                    net[element], column, profiles.get((element, column))
                )
        self._regulators = _Regulators(net, grid, profiles)

    def scaled(self, factors: dict[str, float]) -> Demand:
        """With a factor on what each kind of element draws."""
        twin = copy.copy(self)
        twin.factors = {
            element: factor * factors[element] for element, factor in self.factors.items()
        }
        return twin

    def at(self, steps: Ints) -> Complexes:
        """Complex demand in MVA, step by node."""
        total = np.tile(self._fixed, (len(steps), 1))
        for element, labels in self.labels.items():
            if len(labels):
                total += self.by_node(element, self.consumption(element, steps))
        self._regulators.add_to(total, steps)
        return total

    def values(self, element: str, column: str, steps: Ints) -> Floats:
        """What the table's `column` holds at each step, step by element."""
        return np.broadcast_to(
            self._columns[element, column].at(steps), (len(steps), len(self.labels[element]))
        )

    def consumption(self, element: str, steps: Ints) -> Complexes:
        """What each element really draws, step by element; negative where it feeds in."""
        p, q, scaling, in_service = (
            self._columns[element, column].at(steps) for column in PROFILE_COLUMNS
        )
        factor = (
            CONSUMPTION_SIGN[element]
            * self.factors[element]
            * scaling
            * in_service
            * (self.nodes[element] >= 0)
        )
        power = np.empty((len(steps), len(self.labels[element])), complex)
        power.real, power.imag = p * factor, q * factor
        return power

    def peak_infeed(self, step_count: int) -> Floats:
        """The most that each sgen ever feeds in."""
        parts = np.split(np.arange(step_count), range(STEPS_AT_ONCE, step_count, STEPS_AT_ONCE))
        return np.max(
            [-self.consumption("sgen", steps).real.min(axis=0) for steps in parts], axis=0
        )

    def by_node(self, element: str, power: Complexes) -> Complexes:
        return (self._to_nodes[element] @ power.T).T
