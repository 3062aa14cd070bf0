"""Each control's bounds by hand, and its sensitivities against `runpp`."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import substation

from pp_storage_planning.operation.element_controls import (
    AbsorbedReactivePower,
    Curtailment,
    InjectedReactivePower,
    LoadShedding,
)
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request

SPARE_MVAR = np.sqrt(0.5**2 - 0.45**2)  # an inverter of 0.5 MVA that feeds in 0.45 MW
SMALL = 1e-5


def vm_pu(net, changes):
    net = copy.deepcopy(net)
    for (element, column), per_unit in changes.items():
        net[element][column] += SMALL * per_unit
    pp.runpp(net, numba=False, tolerance_mva=1e-11)
    return net.res_bus.vm_pu[3]


@pytest.mark.parametrize(
    ("kind", "unit", "upper", "changes"),
    [
        (Curtailment, "MW", 0.45, {("sgen", "p_mw"): -1}),
        (LoadShedding, "MW", 0.3, {("load", "p_mw"): -1, ("load", "q_mvar"): -1 / 3}),
        (AbsorbedReactivePower, "Mvar", SPARE_MVAR, {("sgen", "q_mvar"): -1}),
        (InjectedReactivePower, "Mvar", SPARE_MVAR, {("sgen", "q_mvar"): 1}),
    ],
)
def test_bounds_and_sensitivities(kind, unit, upper, changes):
    net = substation()
    study = prepare(Request.of(net=net, profiles=pd.DataFrame({"load": [1.0]}), step_hours=1))
    study = replace(study, inverter_mva=np.array([0.5]))
    case = study.main_case
    steps = np.arange(1)
    node = case.grid.node_of_bus[3]
    control = kind.available(study, [(case, steps)])
    assert control.unit == unit
    assert not control.values.any()
    assert not control.lower.any()
    assert control.upper[0, node] == pytest.approx(upper)
    assert np.count_nonzero(control.upper) == 1

    rows = case.grid.limits.rows
    limit = np.flatnonzero((rows.element == "bus") & (rows["index"] == 3))[:1]
    demand = case.demand.at(steps)
    gradient = case.grids.reading_gradients(
        steps, limit, demand_mva=demand, voltage_pu=case.grids.power_flow(demand)
    )
    expected = (vm_pu(net, changes) - vm_pu(net, {})) / SMALL
    assert control.sensitivities(gradient)[0, node] == pytest.approx(expected, rel=2e-3)
