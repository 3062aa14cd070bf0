"""The sensitivities, where demand depends on voltage or gens are at their reactive limits."""

import numpy as np
import pytest
from controlled_nets import STEP_HOURS, random_controlled_net
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request

NUDGE_MVA = 1e-5


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_gradients_are_the_slopes_of_the_power_flow(seed):
    made = random_controlled_net(seed)
    request = Request.of(
        net=made.net, profiles=made.profiles, step_hours=STEP_HOURS, **made.options
    )
    case = prepare(request).main_case
    grids = case.grids
    demand_mva = case.demand.at(np.arange(len(case.horizon)))
    voltage_pu = grids.power_flow(demand_mva)
    readings = grids.readings(demand_mva, voltage_pu)
    steps, limits = np.nonzero(np.abs(readings) > 0.5)  # a current of zero has no slope
    gradient = grids.reading_gradients(steps, limits, demand_mva=demand_mva, voltage_pu=voltage_pu)
    loss_gradient = grids.loss_gradient(demand_mva, voltage_pu)

    def readings_and_losses(change_mva):
        changed_mva = demand_mva + change_mva
        changed_pu = grids.power_flow(changed_mva, tolerance_pu=1e-13)
        readings = grids.readings(changed_mva, changed_pu)[steps, limits]
        return np.append(readings, grids.losses_mw(changed_mva, changed_pu))

    for bus in (0, 2, 3):
        node = case.grid.node_of_bus[bus]
        expected = np.append(gradient.by_demand[:, node], loss_gradient[:, node])
        for unit, part in ((1, np.real), (1j, np.imag)):
            nudge_mva = unit * NUDGE_MVA * (np.arange(case.grid.node_count) == node)
            rise = readings_and_losses(nudge_mva) - readings_and_losses(-nudge_mva)
            error = np.abs(rise / (2 * NUDGE_MVA) - part(expected))
            assert (error <= 2e-3 * np.abs(expected) + 2e-5).all()
    assert gradient.readings == pytest.approx(readings[steps, limits])
