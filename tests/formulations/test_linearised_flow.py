import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import KV, awkward_net, factors, two_buses

import pp_storage_planning as psp
from pp_storage_planning.formulations.linearised_flow import LinearisedFlow
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request


def flow_of(net, load=1.0, pv=0.0):
    study = prepare(Request.of(net=net, profiles=factors([load] * 2, pv), limits=psp.Limits()))
    return (
        study.main_case.grid,
        LinearisedFlow(study.main_case.grid),
        study.main_case.demand.at(np.arange(1)),
    )


def test_one_line_has_the_textbook_drop_and_losses():
    grid, flow, demand = flow_of(two_buses(r_ohm=8, x_ohm=4), load=2)
    r = 8 / KV**2
    x = 4 / KV**2
    assert flow.voltage_pu(demand)[0, grid.node_of_bus[7]] == pytest.approx(1 - 2 * r - 2j * x)
    assert flow.losses_mw(demand)[0] == pytest.approx(r * 2**2)
    assert flow.squared_deviation(demand)[0] == pytest.approx((2 * r) ** 2)


def test_the_errors_are_those_against_runpp():
    net = two_buses(r_ohm=8, x_ohm=4)
    _, flow, demand = flow_of(net, load=2)
    net.load.p_mw = 2.0
    net.sgen.p_mw = 0.0
    pp.runpp(net, numba=False)
    linear = 1 - 2 * (8 + 4j) / KV**2
    vm_error_pu = abs(abs(linear) - net.res_bus.vm_pu[7])
    va_error_degree = abs(np.angle(linear, deg=True) - net.res_bus.va_degree[7])
    loss_error = 1 - 8 / KV**2 * 4 / net.res_line.pl_mw[0]
    expected = [vm_error_pu / 2, va_error_degree / 2, vm_error_pu, va_error_degree, loss_error]
    assert flow.linearisation_errors(demand).iloc[0].tolist() == pytest.approx(expected, rel=1e-3)


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_gradients_and_curvatures_are_exact_on_meshed_nets_with_taps(seed):
    grid, flow, demand = flow_of(awkward_net(seed), pv=0.5)
    random = np.random.default_rng(seed)
    nodes = random.choice(grid.node_count, 3, replace=False)
    moves = random.normal(size=6)  # P at the nodes, and then Q
    change = np.zeros_like(demand)
    change[0, nodes] = moves[:3] + 1j * moves[3:]
    functions = (
        (flow.losses_mw, flow.loss_gradient),
        (flow.squared_deviation, flow.deviation_gradient),
    )
    for (value, gradient), curvature in zip(functions, flow.hessians(nodes), strict=True):
        expected = (gradient(demand) * change.conj()).real.sum() + moves @ curvature @ moves / 2
        assert (value(demand + change) - value(demand))[0] == pytest.approx(
            expected, rel=1e-5, abs=1e-9
        )
