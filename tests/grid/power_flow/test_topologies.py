"""Steps of several outages in one timeline, against runpp on each outage's own net."""

import copy

import numpy as np
import pandapower as pp
import pytest
from nets import random_days
from outage_nets import two_substations

import pp_storage_planning as psp
from pp_storage_planning.grid.reference import set_step
from pp_storage_planning.operation.timeline import Period, Timeline
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request

EVENING = 19
ADDED_MW = 0.01
# The intact grid, then joined busbars, then a closed tie, and then bus 3 and 4 without supply.
STATES = [None, (("trafo", 0), (1,)), (("line", 4), (0,)), (("line", 1), ())]


@pytest.mark.parametrize("bus", [3, pytest.param(6, marks=pytest.mark.slow)])
def test_readings_and_gradients_are_those_of_each_topology(bus):
    net = two_substations(coupler=True)
    main = prepare(Request.of(net=net, profiles=random_days(0, 1))).main_case
    wider = psp.Limits(max_loading_percent=120)
    cases = [main if state is None else main.in_outage(*state, wider) for state in STATES]
    timeline = Timeline([Period(case, np.array([EVENING])) for case in cases], coarse=False)
    rows = timeline.grid.limits.rows

    for step, case in enumerate(cases):
        limit = 100 if case is main else 120
        is_line_3 = (rows.element == "line") & (rows["index"] == 3) & (rows.limit == limit)
        is_bus_7 = (rows.kind == "undervoltage") & (rows["index"] == 7)
        limits = np.array([np.flatnonzero(is_line_3)[0], np.flatnonzero(is_bus_7)[0]])
        gradient = timeline.grids.reading_gradients(
            np.full(2, step), limits, demand_mva=timeline.demand_mva, voltage_pu=timeline.voltage_pu
        )
        before, after = (_by_runpp(case, bus, added_mw) for added_mw in (0, ADDED_MW))
        assert gradient.readings == pytest.approx(before, rel=1e-6)
        per_mw = gradient.by_demand[:, main.grid.node_of_bus[bus]].real
        assert per_mw == pytest.approx((after - before) / ADDED_MW, rel=0.01, abs=1e-6)


def _by_runpp(case, bus, added_mw):
    net = copy.deepcopy(case.net)
    set_step(net, case.profiles, EVENING)
    pp.create_load(net, bus, added_mw)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    loading_percent = 100 * net.res_line.i_from_ka[3] / net.line.max_i_ka[3]
    return np.array([loading_percent, net.res_bus.vm_pu[7]])
