"""Controls of what is already connected: curtailment, load shedding and inverters' reactive power.

A dispatch sets each of them node by node. All elements at a node then give the same share of what
they can.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.formulations.storage import reactive_headroom_mvar
from pp_storage_planning.grid.demand import NO_NODE, Demand, Profiles
from pp_storage_planning.grid.power_flow.controls import PowerControl
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study

SMALLEST_MW = 1e-7  # an element with less is not turned down


@dataclass(frozen=True, kw_only=True)
class ElementControl(PowerControl):
    """A control of the net's own elements. It runs from 0, at rest, up to what they can give."""

    @classmethod
    def available(
        cls,
        study: Study,
        steps_by_case: Sequence[tuple[Case, Ints]],
        join: Callable[[list[Complexes]], Complexes] = np.concatenate,
    ) -> Self:
        """The control at rest, over some steps of each case. `join` puts those in a row."""
        at_most_mva = join(
            [cls._demand_change_at_most(study, case, steps) for case, steps in steps_by_case]
        )
        upper = cls._value_of(at_most_mva)
        demand_per_unit = np.divide(
            at_most_mva, upper, out=np.zeros_like(at_most_mva), where=upper > 0
        )
        at_rest = np.zeros(upper.shape)
        return cls(values=at_rest, lower=at_rest, upper=upper, demand_per_unit=demand_per_unit)

    @classmethod
    @abstractmethod
    def _demand_change_at_most(cls, study: Study, case: Case, steps: Ints) -> Complexes:
        """Step by node: the change in complex demand if the control is used in full."""

    @staticmethod
    @abstractmethod
    def _value_of(change_mva: Complexes) -> Floats:
        """The value of the control that goes with a change in demand."""


class PowerCut(ElementControl):
    """Turns down the active power that some elements draw, or that they feed in.

    Attributes:
        elements: The tables of those elements.
        consumption_sign: 1 if it cuts consumption, and -1 if it cuts infeed.
        keeps_reactive_power: Whether the reactive power in their table stays, or falls too.
    """

    unit = "MW"
    elements: ClassVar[tuple[str, ...]]
    consumption_sign: ClassVar[int]
    keeps_reactive_power: ClassVar[bool] = False

    @classmethod
    def setpoints(cls, case: Case, cut_mw: sp.csr_array) -> Profiles:
        """The table values of the elements that `cut_mw`, step by node, turns down."""
        demand = case.demand
        (element,) = cls.elements
        steps = np.arange(len(case.horizon))
        rows = np.flatnonzero(np.isin(demand.nodes[element], cut_mw.indices))
        if not len(rows):
            return {}
        nodes = demand.nodes[element][rows]
        # These are step by element, for the elements at the nodes with a cut.
        present_mva, fully_cut_mva = cls._delivered_mva(demand, element, steps)
        p_mw = np.abs(cls._change_by_element_mva(demand, element, steps).real[:, rows])
        at_node_mw = pd.DataFrame(p_mw.T).groupby(nodes).transform("sum").to_numpy().T
        cut_share = np.zeros(p_mw.shape)
        np.divide(cut_mw[:, nodes].toarray(), at_node_mw, out=cut_share, where=p_mw > 0)
        kept_share = 1 - np.minimum(cut_share, 1)

        is_cut = (kept_share < 1).any(axis=0)
        labels = demand.labels[element][rows[is_cut]]
        cut_mva = fully_cut_mva[:, rows] + kept_share * (present_mva - fully_cut_mva)[:, rows]
        table_mva = np.where(kept_share < 1, cut_mva, demand.table_mva(element, steps)[:, rows])
        values_by_column = {"p_mw": table_mva.real}
        if not cls.keeps_reactive_power:
            values_by_column["q_mvar"] = table_mva.imag
        return {
            (element, column): pd.DataFrame(values[:, is_cut], case.horizon.index, labels)
            for column, values in values_by_column.items()
        }

    @classmethod
    def _demand_change_at_most(cls, study: Study, case: Case, steps: Ints) -> Complexes:
        change_mva = np.zeros((len(steps), case.grid.node_count), complex)
        for element in cls.elements:
            by_element_mva = cls._change_by_element_mva(case.demand, element, steps)
            change_mva += case.demand.by_node(element, by_element_mva)
        return change_mva

    @classmethod
    def _change_by_element_mva(cls, demand: Demand, element: str, steps: Ints) -> Complexes:
        """Step by row of the table: the change in its demand if it is cut in full."""
        present_mva, fully_cut_mva = cls._delivered_mva(demand, element, steps)
        change_mva = (fully_cut_mva - present_mva) * demand.demand_factor(element, steps)
        can_be_cut = -cls.consumption_sign * change_mva.real > SMALLEST_MW
        return change_mva * can_be_cut

    @classmethod
    def _delivered_mva(
        cls, demand: Demand, element: str, steps: Ints
    ) -> tuple[Complexes, Complexes]:
        """Step by row: what it delivers as it is, and with a setpoint of zero.

        An enforced `min_p_mw` may keep it from reaching zero, and a controller may move its Q.
        """
        table_mva = demand.table_mva(element, steps)
        zero_mva = 1j * table_mva.imag * cls.keeps_reactive_power
        return demand.delivered_mva(element, table_mva), demand.delivered_mva(element, zero_mva)

    @staticmethod
    def _value_of(change_mva: Complexes) -> Floats:
        return np.abs(change_mva.real)


class Curtailment(PowerCut):
    """Turns down the active power of sgens."""

    elements = ("sgen",)
    consumption_sign = -1
    keeps_reactive_power = True


class LoadShedding(PowerCut):
    """Turns down loads, at their power factor."""

    elements = ("load",)
    consumption_sign = 1


class OtherInfeedCut(PowerCut):
    """Turns down loads and storages that feed in. It only measures what stays unresolved."""

    elements = ("load", "storage")
    consumption_sign = -1


class OtherConsumptionCut(PowerCut):
    """Turns down sgens and storages that draw power. It only measures what stays unresolved."""

    elements = ("sgen", "storage")
    consumption_sign = 1


class InverterReactivePower(ElementControl):
    """The reactive power that the sgens' inverters have to spare, in one direction.

    Each direction is a control of its own, since using either has a cost.

    Attributes:
        consumption_sign: 1 if the inverters absorb reactive power, and -1 if they inject it.
    """

    unit = "Mvar"
    consumption_sign: ClassVar[int]

    @classmethod
    def spare_mvar(cls, study: Study, case: Case, steps: Ints) -> Floats:
        """Step by sgen: what it can add, within its inverter's rating and enforced limits.

        One with a `DERController` has nothing to spare, as that would overrule any setpoint.
        """
        assert study.inverter_mva is not None
        power_mva = case.demand.consumption_mva("sgen", steps)
        max_q_mvar = reactive_headroom_mvar(study.inverter_mva, power_mva.real)
        spare_mvar = np.maximum(max_q_mvar - cls.consumption_sign * power_mva.imag, 0)
        scaling = _sgen_scaling(case, steps)
        demand = case.demand
        if demand.sgen_limits is not None:
            table_mva = demand.table_mva("sgen", steps)
            min_q_mvar, most_q_mvar = demand.sgen_limits.q_range_at(table_mva.real)
            limit_mvar = min_q_mvar if cls.consumption_sign > 0 else most_q_mvar
            room_mvar = np.abs(limit_mvar - demand.delivered_mva("sgen", table_mva).imag)
            spare_mvar = np.minimum(spare_mvar, room_mvar * np.where(scaling > 0, scaling, 1))
        spare_mvar[:, demand.controlled_rows("sgen")] = 0
        return spare_mvar * (scaling != 0) * (max_q_mvar > 0)

    @classmethod
    def _demand_change_at_most(cls, study: Study, case: Case, steps: Ints) -> Complexes:
        spare_mvar = cls.spare_mvar(study, case, steps)
        return case.demand.by_node("sgen", 1j * cls.consumption_sign * spare_mvar)

    @staticmethod
    def _value_of(change_mva: Complexes) -> Floats:
        return np.abs(change_mva)


class AbsorbedReactivePower(InverterReactivePower):
    """Inverters absorb more reactive power, which lowers the voltage."""

    consumption_sign = 1


class InjectedReactivePower(InverterReactivePower):
    """Inverters inject more reactive power, which raises the voltage."""

    consumption_sign = -1


def control_setpoints(
    study: Study, case: Case, values: dict[type[ElementControl], sp.csr_array]
) -> Profiles:
    """The table values that carry out the `values` of the controls, each step by node."""
    setpoints: Profiles = {}
    for cut in (Curtailment, LoadShedding):
        if cut in values:
            setpoints |= cut.setpoints(case, values[cut])
    if study.inverter_mva is not None:
        setpoints |= _reactive_setpoints(study, case, values)
    return setpoints


def _reactive_setpoints(
    study: Study, case: Case, values: dict[type[ElementControl], sp.csr_array]
) -> Profiles:
    demand = case.demand
    steps = np.arange(len(case.horizon))
    nodes = demand.nodes["sgen"]
    scaling = _sgen_scaling(case, steps)
    added_mvar = np.zeros(scaling.shape)  # step by sgen, with infeed positive as in its table
    for direction in (AbsorbedReactivePower, InjectedReactivePower):
        used_mvar = values[direction]
        used_steps = np.flatnonzero(np.diff(used_mvar.indptr))
        spare_mvar = direction.spare_mvar(study, case, used_steps)
        at_node_mvar = demand.by_node("sgen", spare_mvar + 0j).real[:, nodes]
        wanted_mvar = used_mvar[used_steps].toarray()[:, nodes]
        share = np.zeros(spare_mvar.shape)
        np.divide(wanted_mvar, at_node_mvar, out=share, where=at_node_mvar > 0)
        added_mvar[used_steps] -= direction.consumption_sign * spare_mvar * np.minimum(share, 1)

    is_used = added_mvar.any(axis=0)
    if not is_used.any():
        return {}
    unscaled_mvar = np.divide(added_mvar, scaling, out=np.zeros(scaling.shape), where=scaling != 0)
    q_mvar = demand.delivered_mva("sgen", demand.table_mva("sgen", steps)).imag + unscaled_mvar
    labels = demand.labels["sgen"][is_used]
    return {("sgen", "q_mvar"): pd.DataFrame(q_mvar[:, is_used], case.horizon.index, labels)}


def _sgen_scaling(case: Case, steps: Ints) -> Floats:
    """Step by sgen: the factor between its table's power and what it really feeds in."""
    scaling = case.demand.values("sgen", "scaling", steps)
    in_service = case.demand.values("sgen", "in_service", steps)
    return scaling * in_service * (case.demand.nodes["sgen"] != NO_NODE)
