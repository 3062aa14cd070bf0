"""The demand at each node and step, from a net's tables with profiles laid over them."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.grid.der_controllers import read_der_groups
from pp_storage_planning.grid.power_flow.model import NO_NODE, Grid
from pp_storage_planning.grid.power_flow.voltage_dependence import RATED_VM_PU
from pp_storage_planning.grid.power_limits import PowerLimits

# Frames of steps by elements, keyed by the table and the column whose values they replace.
Profiles = dict[tuple[str, str], pd.DataFrame]

CONSUMPTION_SIGN = {"load": 1, "sgen": -1, "storage": 1}
PROFILE_COLUMNS: tuple[str, ...] = ("p_mw", "q_mvar", "scaling", "in_service")
SET_VOLTAGES = (("ext_grid", "vm_pu"), ("gen", "vm_pu"))
# For each table, the columns that may follow a profile.
PROFILED = dict.fromkeys(CONSUMPTION_SIGN, PROFILE_COLUMNS) | {
    "gen": ("p_mw", "scaling", "vm_pu"),
    "ext_grid": ("vm_pu",),
}
TAPS = ("trafo", "tap_pos")
SWITCHING = (("switch", "closed"), ("line", "in_service"))  # setpoints that change the topology
YES_OR_NO = ("closed", "in_service")
STEPS_AT_ONCE = 2000


def overlay(profiles: Profiles, setpoints: Profiles) -> Profiles:
    """Lay `setpoints` over `profiles` row by row. Whatever their indexes, they become 0, 1, 2..."""
    merged = {key: _numbered(frame) for key, frame in profiles.items()}
    for key, frame in setpoints.items():
        if key in merged:
            untouched = merged[key].drop(columns=frame.columns, errors="ignore")
            merged[key] = pd.concat([untouched, _numbered(frame)], axis=1)
        else:
            merged[key] = _numbered(frame)
    return {key: frame for key, frame in merged.items() if frame.shape[1]}


def with_scaled_scaling(profiles: Profiles, factors: dict[str, float]) -> Profiles:
    """Put each element's factor on its profile of `scaling`, which overwrites the table's."""
    return {
        (element, column): frame * factors.get(element, 1.0) if column == "scaling" else frame
        for (element, column), frame in profiles.items()
    }


def column_by_step(
    net: pandapowerNet, profiles: Profiles, element: str, column: str, step_count: int
) -> Floats:
    """Step by row of a table: the profile of a column, or its table value where it has none."""
    table = net[element]
    values = _Column.of(table, column, profiles.get((element, column))).at(np.arange(step_count))
    return np.broadcast_to(values, (step_count, len(table)))


def nodes_in_service(table: pd.DataFrame, grid: Grid) -> Ints:
    """The node of each row of `table`, or `NO_NODE` if it is out of service or not supplied."""
    return np.where(table.in_service.astype(bool), _nodes_of(table, grid), NO_NODE)


def added_at_nodes(demand_mva: Complexes, nodes: Ints, power_mva: Complexes) -> Complexes:
    """Step by node: the demand plus powers that are step by one of `nodes`."""
    total_mva = demand_mva.copy()
    for node, own_mva in zip(nodes, power_mva.T, strict=True):
        if node != NO_NODE:
            total_mva[:, node] += own_mva
    return total_mva


@dataclass(frozen=True)
class InfeedCaps:
    """The most that the sgens' `p_mw` may be at some steps.

    Attributes:
        steps: Those steps, in order.
        max_p_mw: One of them by sgen. It is infinite where an sgen is not curtailed.
    """

    steps: Ints
    max_p_mw: Floats

    def laid_over(self, steps: Ints, p_mw: Floats) -> Floats:
        """Step by sgen: `p_mw` within the caps. It may have one row for all `steps`."""
        rows = np.searchsorted(self.steps, steps).clip(max=len(self.steps) - 1)
        has_cap = self.steps[rows] == steps
        capped_mw = np.array(np.broadcast_to(p_mw, (len(steps), p_mw.shape[1])))
        capped_mw[has_cap] = np.minimum(capped_mw[has_cap], self.max_p_mw[rows[has_cap]])
        return capped_mw

    def together_with(self, other: InfeedCaps) -> InfeedCaps:
        steps = np.union1d(self.steps, other.steps)
        unbounded_mw = np.full((1, self.max_p_mw.shape[1]), np.inf)
        return InfeedCaps(steps, other.laid_over(steps, self.laid_over(steps, unbounded_mw)))


class Demand:
    """The complex power that loads, sgens, storages and gens draw, consumption positive.

    It works out only the steps that are asked for, so that a large net's year need not be in
    memory. Below, `element` is "load", "sgen" or "storage".

    The power in a table passes through the element's `DERController`, then the limits that the net
    enforces, and then its `scaling`. All this is at rated voltage. What another voltage changes is
    left to the power flow.

    Attributes:
        labels: For each element: the index of its table.
        nodes: For each element: the node of each row of its table, or `NO_NODE`.
        factors: For each element: a factor on its power, such as for growth.
        der_groups: The rules of the net's `DERController`s.
        sgen_limits: The enforced limits of the sgens, if any.
        gens: The infeed of the gens.
        infeed_caps: The curtailment that is part of the case, if any.
    """

    def __init__(self, net: pandapowerNet, grid: Grid, profiles: Profiles) -> None:
        self.labels = {element: net[element].index for element in CONSUMPTION_SIGN}
        self.nodes = {element: _nodes_of(net[element], grid) for element in CONSUMPTION_SIGN}
        self.factors = dict.fromkeys(CONSUMPTION_SIGN, 1.0)
        self._fixed_mva = grid.fixed_demand_mva
        self.der_groups = read_der_groups(net)
        self.sgen_limits = PowerLimits.of(net, "sgen")
        self.gens = GenInfeed(net, grid, profiles)
        self.infeed_caps: InfeedCaps | None = None
        self._added: list[tuple[Ints, Complexes]] = []
        self._incidence = {
            element: incidence(nodes, grid.node_count) for element, nodes in self.nodes.items()
        }
        self._columns = {
            (element, column): _Column.of(net[element], column, profiles.get((element, column)))
            for element in CONSUMPTION_SIGN
            for column in PROFILE_COLUMNS
        }

    def scaled(self, factors: dict[str, float]) -> Demand:
        """A copy with a further factor on the power of each element."""
        scaled = copy.copy(self)
        scaled.factors = {
            element: factor * factors[element] for element, factor in self.factors.items()
        }
        return scaled

    def with_added(self, nodes: Ints, power_mva: Complexes) -> Demand:
        """A copy in which something outside the tables draws these powers, step by such node."""
        extended = copy.copy(self)
        extended._added = [*self._added, (nodes, power_mva)]
        return extended

    def with_infeed_caps(self, caps: InfeedCaps | None) -> Demand:
        """A copy whose sgens are curtailed to these caps, besides any that they have."""
        if caps is None:
            return self
        return self._with_caps(caps.together_with(self.infeed_caps) if self.infeed_caps else caps)

    def without_infeed_caps(self) -> Demand:
        return self._with_caps(None)

    def _with_caps(self, caps: InfeedCaps | None) -> Demand:
        capped = copy.copy(self)
        capped.infeed_caps = caps
        column = replace(self._columns["sgen", "p_mw"], caps=caps)
        capped._columns = self._columns | {("sgen", "p_mw"): column}
        return capped

    def at(self, steps: Ints) -> Complexes:
        """Step by node: the complex demand in MVA."""
        demand_mva = np.tile(self._fixed_mva, (len(steps), 1))
        for element, labels in self.labels.items():
            if len(labels):
                demand_mva += self.by_node(element, self.consumption_mva(element, steps))
        self.gens.subtract_from(demand_mva, steps)
        for nodes, power_mva in self._added:
            demand_mva = added_at_nodes(demand_mva, nodes, power_mva[steps])
        return demand_mva

    def values(self, element: str, column: str, steps: Ints) -> Floats:
        """Step by row of the table: what its `column` holds."""
        shape = (len(steps), len(self.labels[element]))
        return np.broadcast_to(self._columns[element, column].at(steps), shape)

    def table_mva(self, element: str, steps: Ints) -> Complexes:
        """Step by row of the table: its `p_mw` + j `q_mvar`."""
        power_mva = np.empty((len(steps), len(self.labels[element])), complex)
        power_mva.real = self._columns[element, "p_mw"].at(steps)
        power_mva.imag = self._columns[element, "q_mvar"].at(steps)
        return power_mva

    def controlled_mva(
        self, element: str, table_mva: Complexes, vm_pu: Floats | float = RATED_VM_PU
    ) -> Complexes:
        """Step by row: what the `DERController`s make of the table's power, at these voltages."""
        groups = [group for group in self.der_groups if group.element == element]
        if not groups:
            return table_mva
        vm_pu = np.broadcast_to(vm_pu, table_mva.shape)
        power_mva = table_mva.copy()
        for group in groups:
            rows = group.rows
            power_mva[:, rows] = group.output_mva(table_mva[:, rows], vm_pu[:, rows])
        return power_mva

    def delivered_mva(self, element: str, table_mva: Complexes) -> Complexes:
        """Step by row: the table's power after controllers and limits, but before scaling."""
        power_mva = self.controlled_mva(element, table_mva)
        if element == "sgen" and self.sgen_limits is not None:
            return self.sgen_limits.clip(power_mva)
        return power_mva

    def demand_factor(self, element: str, steps: Ints) -> Floats:
        """Step by row: the demand per unit of the delivered power. It is negative for an sgen."""
        scaling = self._columns[element, "scaling"].at(steps)
        in_service = self._columns[element, "in_service"].at(steps)
        is_supplied = self.nodes[element] != NO_NODE
        signed_factor = CONSUMPTION_SIGN[element] * self.factors[element]
        factor = signed_factor * scaling * in_service * is_supplied
        return np.broadcast_to(factor, (len(steps), len(is_supplied)))

    def consumption_mva(self, element: str, steps: Ints) -> Complexes:
        """Step by row of the table: what it really draws in MVA. Infeed is negative."""
        power_mva = self.delivered_mva(element, self.table_mva(element, steps))
        factor = self.demand_factor(element, steps)
        power_mva.real *= factor
        power_mva.imag *= factor
        return power_mva

    def controlled_rows(self, element: str) -> Ints:
        """The rows of the table that have a `DERController`."""
        rows = [row for group in self.der_groups if group.element == element for row in group.rows]
        return np.sort(np.array(rows, int))

    @property
    def q_follows_p(self) -> bool:
        """Whether a change in an element's active power may change its reactive power."""
        return bool(self.der_groups or (self.sgen_limits and self.sgen_limits.q_curves))

    def peak_infeed_mw(self, step_count: int) -> Floats:
        """By sgen: the most that it ever feeds in, in MW."""
        blocks = np.split(np.arange(step_count), range(STEPS_AT_ONCE, step_count, STEPS_AT_ONCE))
        peaks_mw = [-self.consumption_mva("sgen", steps).real.min(axis=0) for steps in blocks]
        return np.max(peaks_mw, axis=0)

    def by_node(self, element: str, power_mva: Complexes) -> Complexes:
        """Step by node, added up from powers that are step by row of the table."""
        return (self._incidence[element] @ power_mva.T).T


@dataclass(frozen=True)
class _Column:
    """One column of a table, some of whose rows follow a profile."""

    table_values: Floats
    profiled_rows: Ints
    profile: Floats | None  # step by profiled row
    caps: InfeedCaps | None = None

    @classmethod
    def of(cls, table: pd.DataFrame, column: str, frame: pd.DataFrame | None) -> _Column:
        table_values = table[column].to_numpy(float)
        if frame is None:
            return cls(table_values, np.zeros(0, int), None)
        return cls(table_values, table.index.get_indexer(frame.columns), frame.to_numpy(float))

    @cached_property
    def _has_profile_for_each_row(self) -> bool:
        return np.array_equal(self.profiled_rows, np.arange(len(self.table_values)))

    def at(self, steps: Ints) -> Floats:
        """Step by row of the table, or one row for all steps if there is no profile."""
        values = self.table_values[None]
        if self.profile is not None and self._has_profile_for_each_row:
            values = self.profile[steps]
        elif self.profile is not None:
            values = np.tile(values, (len(steps), 1))
            values[:, self.profiled_rows] = self.profile[steps]
        return values if self.caps is None else self.caps.laid_over(steps, values)


class GenInfeed:
    """The active power of the gens that are no slack. The power flow finds their reactive power.

    Attributes:
        nodes: By such gen in service: its node.
    """

    def __init__(self, net: pandapowerNet, grid: Grid, profiles: Profiles) -> None:
        nodes = nodes_in_service(net.gen, grid)
        self._rows = np.flatnonzero((nodes != NO_NODE) & ~net.gen.slack.to_numpy(bool))
        self.nodes = nodes[self._rows]
        self._p_mw = _Column.of(net.gen, "p_mw", profiles.get(("gen", "p_mw")))
        self._scaling = _Column.of(net.gen, "scaling", profiles.get(("gen", "scaling")))
        limits = PowerLimits.of(net, "gen")
        self._limits = limits and limits.of_rows(self._rows)

    def infeed_mw(self, steps: Ints) -> Floats:
        """Step by gen, or one row for all steps."""
        p_mw = self._p_mw.at(steps)[:, self._rows]
        if self._limits is not None:
            p_mw = self._limits.clip_p(p_mw)
        return p_mw * self._scaling.at(steps)[:, self._rows]

    def q_range_mvar(self, steps: Ints) -> tuple[Floats, Floats]:
        """Step by gen, or one row for all steps: the enforced least and most."""
        assert self._limits is not None
        return self._limits.q_range_at(self._p_mw.at(steps)[:, self._rows])

    def subtract_from(self, demand_mva: Complexes, steps: Ints) -> None:
        if len(self._rows):
            np.subtract.at(demand_mva.T, self.nodes, self.infeed_mw(steps).T)


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(range(len(frame)), copy=False)


def _nodes_of(table: pd.DataFrame, grid: Grid) -> Ints:
    return grid.nodes_of(table.bus)


def incidence(nodes: Ints, node_count: int) -> sp.csr_array:
    """Node by row of a table: 1 where the row is connected."""
    rows = np.flatnonzero(nodes != NO_NODE)
    return sp.csr_array((np.ones(len(rows)), (nodes[rows], rows)), (node_count, len(nodes)))
