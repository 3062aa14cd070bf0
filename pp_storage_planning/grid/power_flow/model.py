"""The electrical model of a net, free of pandapower. Powers are in MW and Mvar, voltages in per unit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints, resized
from pp_storage_planning.grid.power_flow.limits import OVERVOLTAGE, UNDERVOLTAGE, LimitTable

MVAR_PER_TAP = 1e-9  # too little to count in any sum of demand


@dataclass(frozen=True)
class Branches:
    """The energised branches: an ideal transformer at the from end, then a π section."""

    element: list[str]
    label: Ints
    ends: Ints  # branch by (from, to)
    impedance: Complexes
    shunt: Complexes  # admittance, branch by end
    ratio: Complexes
    max_current: Floats  # branch by end; infinite without a real rating

    def __getitem__(self, kept: Bools) -> Branches:
        arrays = {name: array[kept] for name, array in vars(self).items() if name != "element"}
        return Branches(element=list(compress(self.element, kept)), **arrays)


@dataclass(frozen=True)
class Taps:
    """Transformers whose taps move from step to step, on one factorised matrix.

    Each has a dial for its position, and a source for each end: a node whose voltage less 1 is in proportion to the
    current that the moved tap adds there. The admittances and the meters read the sources like any other node.
    """

    labels: Ints
    table_positions: Floats
    ends: Ints  # transformer by end, as are the sources
    sources: Ints
    dials: Ints
    curves: tuple[Callable[[Floats], Complexes], ...]  # from positions to a 2 by 2 matrix each

    def set(self, demand: Complexes, positions: Floats) -> None:
        demand.imag[:, self.dials] = (positions - self.table_positions) * MVAR_PER_TAP

    def matrices(self, demand: Complexes) -> Complexes:
        """By step and transformer: from the voltages at its ends to its sources."""
        positions = self.table_positions + demand[:, self.dials].imag / MVAR_PER_TAP
        return np.stack(
            [curve(each) for curve, each in zip(self.curves, positions.T, strict=True)], axis=1
        )


@dataclass(frozen=True)
class Grid:
    """Nodes are pandapower's internal buses: fused buses share one, and open line ends add one."""

    admittance: sp.csr_array
    branches: Branches
    node_shunt: Complexes
    fixed_demand: Complexes  # of elements that take no profile, such as motors
    slack: Ints
    slack_voltage: Complexes
    node_of_bus: pd.Series  # supplied buses only
    limits: LimitTable
    # Nodes whose reactive power holds their voltage: those of gens, and the inner ones of extended wards.
    held: Ints = field(default_factory=lambda: np.zeros(0, int))
    held_vm: Floats = field(default_factory=lambda: np.zeros(0))
    # Slacks and held nodes whose set voltage follows a profile. Each has a dial: a node that is connected to
    # nothing, whose reactive demand is the change of that voltage. So one array of demand says all about a step.
    dialled: Ints = field(default_factory=lambda: np.zeros(0, int))
    dials: Ints = field(default_factory=lambda: np.zeros(0, int))
    taps: Taps | None = None

    @property
    def node_count(self) -> int:
        return self.admittance.shape[0]

    @cached_property
    def free(self) -> Ints:
        return np.setdiff1d(np.arange(self.node_count), self.slack)

    @cached_property
    def no_load_voltage(self) -> Complexes:
        return self._unloaded(self.slack_voltage[None])[0]

    @property
    def regulates(self) -> bool:
        """Whether any voltage is set that is not a slack's constant one."""
        return bool(len(self.held) or len(self.dialled) or self.taps)

    def set_voltages(self, demand: Complexes) -> tuple[Complexes, Floats]:
        """The voltages at no load, and those to hold at the held nodes: by step, or one row for all."""
        if not len(self.dialled):
            return self.no_load_voltage[None], self.held_vm[None]
        change = np.zeros(demand.shape)
        change[:, self.dialled] = demand[:, self.dials].imag
        slack_voltage = self.slack_voltage * (
            1 + change[:, self.slack] / np.abs(self.slack_voltage)
        )
        return self._unloaded(slack_voltage), self.held_vm + change[:, self.held]

    def padded(self, count: int) -> Grid:
        """With so many nodes. Those added are slacks that nothing is connected to."""
        extra = count - self.node_count
        return replace(
            self,
            admittance=resized(self.admittance, count, count),
            node_shunt=np.pad(self.node_shunt, (0, extra)),
            fixed_demand=np.pad(self.fixed_demand, (0, extra)),
            slack=np.append(self.slack, np.arange(self.node_count, count)),
            slack_voltage=np.append(self.slack_voltage, np.ones(extra)),
            limits=replace(self.limits, meter=resized(self.limits.meter, len(self.limits), count)),
        )

    def _unloaded(self, slack_voltage: Complexes) -> Complexes:
        fixed = np.zeros((len(slack_voltage), self.node_count), complex)
        fixed[:, self.slack] = slack_voltage
        return fixed - self.solve((self.admittance @ fixed.T).T)

    @cached_property
    def from_tap_sources(self) -> sp.csr_array:
        """The current that each draws from each node."""
        assert self.taps is not None
        return sp.csr_array(self.admittance[:, self.taps.sources.ravel()])

    @cached_property
    def reactive_response(self) -> Complexes:
        """The rise in every voltage for a current into each held node."""
        currents = np.zeros((len(self.held), self.node_count), complex)
        currents[np.arange(len(self.held)), self.held] = 1
        return self.solve(currents)

    @cached_property
    def bus_nodes(self) -> Ints:
        """The nodes that are no slack and hold a bus."""
        return np.setdiff1d(self.node_of_bus, self.slack)

    def voltage_band(self, margin: float = 0) -> tuple[Floats, Floats]:
        """By node, `margin` tolerances inside the limits; 0 and infinite where there are none."""
        lowest, highest = np.zeros(self.node_count), np.full(self.node_count, np.inf)
        for band, kind, tighter in (
            (lowest, UNDERVOLTAGE, np.maximum),
            (highest, OVERVOLTAGE, np.minimum),
        ):
            rows = self.limits.of_kind[kind]
            tighter.at(band, self.limits.meter[rows].indices, self.limits.tightened(margin)[rows])
        lowest[self.slack], highest[self.slack] = 0, np.inf
        return lowest, highest

    def solve(self, currents: Complexes, *, transposed: bool = False) -> Complexes:
        """The rise in voltage caused by each row of injected `currents`, with the slacks held."""
        rise = self._factors.solve(currents.T, "T" if transposed else "N").T
        rise[:, self.slack] = 0
        return rise

    @cached_property
    def _factors(self) -> SuperLU:
        # Identity rows for the slacks spare every caller from cutting those columns out.
        is_free = np.ones(self.node_count)
        is_free[self.slack] = 0
        keep = sp.diags_array(is_free)
        matrix = sp.csc_array(keep @ self.admittance @ keep + sp.diags_array(1 - is_free))
        return splu(
            matrix,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )

    def __getstate__(self) -> dict[str, Any]:
        # SuperLU cannot be pickled, so a worker in another process factorises again.
        return {name: value for name, value in self.__dict__.items() if name != "_factors"}
