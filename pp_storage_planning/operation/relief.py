"""Relief: turning down what is already connected, node by node."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.grid.demand import Demand, Profiles
from pp_storage_planning.grid.power_flow.sensitivities import along
from pp_storage_planning.operation.inverter_relief import DIRECTIONS, TOKEN_PRICE, spare_mvar
from pp_storage_planning.study.study import Study

# The last two can never be allowed. They only serve to measure what stays unresolved.
CURTAILMENT, LOST_LOAD, OTHER_INFEED, OTHER_DRAW = KINDS = (
    "curtailment",
    "lost_load",
    "other_infeed",
    "other_draw",
)
SOURCES = {
    CURTAILMENT: (("sgen",), -1),
    LOST_LOAD: (("load",), 1),
    OTHER_INFEED: (("load", "storage"), -1),
    OTHER_DRAW: (("sgen", "storage"), 1),
}
SMALLEST_MW = 1e-7
SPARE = 2.0  # offer the solver this many times the relief that a limit needs


@dataclass(frozen=True)
class Relief:
    """Relief is given in MW, as an array of kind by step by node."""

    kinds: tuple[str, ...]
    available_mw: Floats
    direction: Complexes  # the change in demand for each MW
    rate: Floats  # kind by step: the cost of a MW, on top of the energy bill

    @classmethod
    def of(cls, study: Study, steps: Ints, rates: dict[str, Floats]) -> Relief:
        demand, whole = (
            study.demand,
            np.zeros((len(rates), len(steps), study.grid.node_count), complex),
        )
        available = np.zeros(whole.shape)
        for layer, most, kind in zip(whole, available, rates, strict=True):
            if kind in DIRECTIONS:
                layer += demand.by_node(
                    "sgen", 1j * DIRECTIONS[kind] * spare_mvar(study, kind, steps)
                )
                most += np.abs(layer)
                continue
            elements, sign = SOURCES[kind]
            for element in elements:
                power = demand.consumption(element, steps)
                # Curtailing leaves an inverter's reactive power as it is.
                removed = power.real + 0j if kind == CURTAILMENT else power
                layer -= demand.by_node(element, removed * (sign * power.real > SMALLEST_MW))
            most += np.abs(layer.real)
        direction = np.divide(whole, available, out=np.zeros_like(whole), where=available > 0)
        return cls(
            tuple(rates),
            available,
            direction,
            np.reshape(list(rates.values()), (len(rates), len(steps))),
        )

    def change(self, used_mw: Floats) -> Complexes:
        return (self.direction * used_mw).sum(axis=0)

    def cost_per_mw(self, prices: Complexes) -> Floats:
        """With the change in demand valued at `prices`, step by node."""
        return self.rate[..., None] + along(prices, self.direction)

    def most_effective(self, steps: Ints, gradient: Complexes, need: Floats) -> Bools:
        """Where relief does most for the limits with this `gradient`; enough of each kind to meet their `need`."""
        chosen = np.zeros(self.available_mw.shape, bool)
        for layer, available, direction in zip(
            chosen, self.available_mw, self.direction, strict=True
        ):
            help_per_mw = -along(gradient, direction[steps])
            order = np.argsort(-help_per_mw, axis=1, kind="stable")
            helps = np.take_along_axis(help_per_mw * available[steps], order, axis=1)
            row, rank = np.nonzero(
                (helps > 0) & (np.cumsum(helps, axis=1) - helps < SPARE * need[:, None])
            )
            layer[steps[row], order[row, rank]] = True
        return chosen


def allowed_rates(study: Study) -> dict[str, float]:
    """Per MWh, for each kind that the user allowed."""
    economics = study.economics
    rates = {
        CURTAILMENT: economics.curtailment_cost_per_mwh,
        LOST_LOAD: economics.lost_load_cost_per_mwh,
    }
    if study.inverter_mva is not None:
        rates |= dict.fromkeys(DIRECTIONS, TOKEN_PRICE * study.price_scale)
    return {kind: rate for kind, rate in rates.items() if rate is not None}


def relief_setpoints(demand: Demand, kind: str, used_mw: sp.csr_array, index: pd.Index) -> Profiles:
    """Table values for the elements that are turned down, all at one node by the same share."""
    (element,), sign = SOURCES[kind]
    touched, steps = (
        np.flatnonzero(np.isin(demand.nodes[element], used_mw.indices)),
        np.arange(len(index)),
    )
    if not len(touched):
        return {}
    nodes = demand.nodes[element][touched]
    power = sign * demand.consumption(element, steps).real[:, touched]
    power *= power > SMALLEST_MW
    at_node = pd.DataFrame(power.T).groupby(nodes).transform("sum").to_numpy().T
    kept = 1 - np.minimum(
        np.divide(used_mw[:, nodes].toarray(), at_node, out=0 * power, where=power > 0), 1
    )
    changed = (kept < 1).any(axis=0)
    labels = demand.labels[element][touched[changed]]
    return {
        (element, name): pd.DataFrame(
            (demand.values(element, name, steps)[:, touched] * kept)[:, changed], index, labels
        )
        for name in (("p_mw",) if kind == CURTAILMENT else ("p_mw", "q_mvar"))
    }
