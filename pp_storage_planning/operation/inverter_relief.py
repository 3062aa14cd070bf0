"""Relief by the reactive power that the existing inverters have to spare."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.grid.demand import Profiles
from pp_storage_planning.study.study import Study

DIRECTIONS = {"absorbing": 1, "injecting": -1}  # the change in reactive demand
# It costs nothing, but at no price at all every inverter would chase the losses at every step.
TOKEN_PRICE = 0.1  # of the mean price, per Mvarh


def spare_mvar(study: Study, kind: str, steps: Ints) -> Floats:
    """Step by sgen, within the circle of each inverter's rating."""
    assert study.inverter_mva is not None
    power = study.demand.consumption("sgen", steps)
    circle = np.sqrt(np.maximum(study.inverter_mva**2 - power.real**2, 0))
    return (
        np.maximum(circle - DIRECTIONS[kind] * power.imag, 0)
        * (_scaling(study, steps) != 0)
        * (circle > 0)
    )


def reactive_setpoints(study: Study, used_mvar: dict[str, sp.csr_array]) -> Profiles:
    """All inverters at one node give the same share of what they can."""
    demand, steps = study.demand, np.arange(len(study.horizon))
    nodes, scaling = demand.nodes["sgen"], _scaling(study, steps)
    change = np.zeros(scaling.shape)
    for kind, direction in DIRECTIONS.items():
        busy = np.flatnonzero(np.diff(used_mvar[kind].indptr))
        spare = spare_mvar(study, kind, busy)
        at_node = demand.by_node("sgen", spare + 0j).real[:, nodes]
        share = np.divide(
            used_mvar[kind][busy].toarray()[:, nodes], at_node, out=0 * spare, where=at_node > 0
        )
        change[busy] -= direction * spare * np.minimum(share, 1)
    if not (changed := change.any(axis=0)).any():
        return {}
    values = demand.values("sgen", "q_mvar", steps) + np.divide(
        change, scaling, out=0 * change, where=scaling != 0
    )
    return {
        ("sgen", "q_mvar"): pd.DataFrame(
            values[:, changed], study.horizon.index, demand.labels["sgen"][changed]
        )
    }


def _scaling(study: Study, steps: Ints) -> Floats:
    scaling, in_service = (
        study.demand.values("sgen", name, steps) for name in ("scaling", "in_service")
    )
    return scaling * in_service * (study.demand.nodes["sgen"] >= 0)
