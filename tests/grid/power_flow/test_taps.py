"""Moved taps in the power flow and as a control, against `runpp` with the tap in the table."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import substation

from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request

POSITIONS = [-3.4, 1.0, 5.0]


def plain(tap_side):
    return substation(tap_side)


def at_the_slack(tap_side):
    """The compensation current then counts in the import."""
    net = substation(tap_side)
    net.ext_grid["bus"] = 1
    return net


def with_a_gen(tap_side):
    """The compensation current then counts in the gen's reactive power."""
    net = substation(tap_side)
    pp.create_gen(net, 2, 0.05, vm_pu=0.98)
    return net


def by_runpp(net, position, added_mw=0.0):
    """The transformer's loading, the far end's voltage and the import."""
    net = copy.deepcopy(net)
    net.trafo["tap_pos"] = position
    pp.create_load(net, 3, added_mw)
    pp.runpp(net, numba=False, tolerance_mva=1e-11)
    return np.array(
        [net.res_trafo.loading_percent[0], net.res_bus.vm_pu[3], net.res_ext_grid.p_mw[0]]
    )


def case_with_taps(net):
    frame = pd.DataFrame({"load": np.ones(len(POSITIONS))})
    case = prepare(Request.of(net=net, profiles=frame, step_hours=1)).main_case
    return case.with_taps(pd.DataFrame({0: POSITIONS}))


@pytest.mark.parametrize(
    ("make_net", "tap_side"),
    [(plain, "hv"), (plain, "lv"), (at_the_slack, "hv"), (with_a_gen, "lv")],
)
def test_readings_and_sensitivities_at_a_moved_tap_are_those_of_runpp(make_net, tap_side):
    net = make_net(tap_side)
    case = case_with_taps(net)
    grids = case.grids
    demand = case.demand.at(np.arange(len(POSITIONS)))
    voltage = grids.power_flow(demand)
    readings = grids.readings(demand, voltage)
    rows = case.grid.limits.rows
    ends = np.flatnonzero(rows.element == "trafo")
    far_end = np.flatnonzero((rows.element == "bus") & (rows["index"] == 3))[0]
    node = case.grid.node_of_bus[3]

    for step in (0, 2):
        position = POSITIONS[step]
        expected = by_runpp(net, position)
        per_mw = (by_runpp(net, position, 1e-5) - expected) / 1e-5
        per_tap_step = (by_runpp(net, position + 1e-4) - expected) / 1e-4
        limits = np.array([ends[readings[step, ends].argmax()], far_end])
        gradient = grids.reading_gradients(
            np.array([step, step]), limits, demand_mva=demand, voltage_pu=voltage
        )
        assert readings[step, limits] == pytest.approx(expected[:2], abs=1e-4)
        assert gradient.readings == pytest.approx(expected[:2], abs=1e-4)
        assert grids.import_mw(demand, voltage)[step] == pytest.approx(expected[2], abs=1e-6)
        assert gradient.by_demand[:, node].real == pytest.approx(per_mw[:2], rel=2e-3)
        losses_per_mw = grids.loss_gradient(demand, voltage)[step, node].real
        assert losses_per_mw == pytest.approx(per_mw[2] - 1, abs=3e-4)
        loading_by_tap, vm_by_tap = grids.regulation.taps.sensitivities(gradient)[:, 0]
        # For the loading, two terms of some 20 points nearly cancel, and each is exact to 1e-4.
        assert loading_by_tap == pytest.approx(per_tap_step[0], rel=2e-3, abs=2e-3)
        assert vm_by_tap == pytest.approx(per_tap_step[1], rel=2e-3, abs=1e-6)


def test_a_tap_has_its_own_values_and_bounds_and_is_no_demand():
    net = substation()
    case = case_with_taps(net)
    taps = case.grids.regulation.taps
    assert taps.values[:, 0].tolist() == POSITIONS
    assert (taps.lower.tolist(), taps.upper.tolist()) == ([-6], [6])
    assert case.grid.node_count == len(net.bus)
    assert case.demand.at(np.arange(3)).sum(axis=1) == pytest.approx(0.3 - 0.45 + 0.1j, abs=1e-15)
