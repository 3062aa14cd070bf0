import cvxpy as cp
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import KV, awkward_net, day, factors, random_feeder, two_buses

import pp_storage_planning as psp
from pp_storage_planning.formulations.branch_flow import BranchFlow
from pp_storage_planning.grid.convert import convert
from pp_storage_planning.grid.demand import Demand
from pp_storage_planning.grid.radial import radial_grid
from pp_storage_planning.solving.models import CompiledModel


def least_losses(net, limits=None):
    """Solve for the net's own demand, within `limits` if any. Return grid, flow, base, solution."""
    grid = convert(net, limits or psp.Limits())
    demand = Demand(net, grid, {}).at(np.arange(1))
    base = np.abs(demand).sum()
    p = cp.Variable(demand.shape)
    q = cp.Variable(demand.shape)
    flow = BranchFlow(radial_grid(grid), p, q, base)
    model = CompiledModel(flow.equations + (flow.limits if limits else []))
    data = [(p, demand.real / base), (q, demand.imag / base)]
    return grid, flow, base, model.solve("CLARABEL", data, flow.gap_bound(np.array([100.0]), None))


def assert_equals_runpp(net):
    grid, flow, base, solution = least_losses(net)
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    vm_pu = np.sqrt(solution[flow.voltage_squared][0, grid.node_of_bus])
    np.testing.assert_allclose(vm_pu, net.res_bus.vm_pu[grid.node_of_bus.index], atol=1e-6, rtol=0)
    losses = (
        sum(net[f"res_{name}"].pl_mw.sum() for name in ("line", "trafo")) + net.res_shunt.p_mw.sum()
    )
    losses += (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.z_ohm > 0].sum()
    assert base * solution.total_cost(flow.loss_cost(np.ones(1))) == pytest.approx(losses, rel=1e-4)
    assert flow.gap(solution)[0] < 1e-6


@settings(max_examples=6)
@given(st.integers(0, 10**5))
def test_equals_runpp_with_taps_capacitance_and_parallel_branches(seed):
    net = awkward_net(3 * seed)  # no ties
    net.ext_grid = net.ext_grid[:1]
    flipped = net.line.index[1::2]
    net.line.loc[flipped, ["from_bus", "to_bus"]] = net.line.loc[
        flipped, ["to_bus", "from_bus"]
    ].to_numpy()
    pp.create_line(net, net.line.to_bus[0], net.line.from_bus[0], 3, "NA2XS2Y 1x95 RM/25 12/20 kV")
    assert_equals_runpp(net)


@pytest.mark.parametrize("make", [pn.case33bw, pn.mv_oberrhein, pn.create_cigre_network_mv])
def test_equals_runpp_on_published_nets(make):
    assert_equals_runpp(make())


def test_the_current_limit_is_that_of_the_worse_end():
    # The cable's charging current makes the two ends differ, and a second cable takes its share.
    net = two_buses(r_ohm=2, x_ohm=1)
    net.line["c_nf_per_km"] = 3000.0
    net.load["q_mvar"] = 0.8
    net.sgen["p_mw"] = 0.0
    pp.create_line_from_parameters(net, 7, 3, 1, 9, 1, 500, 1)
    pp.runpp(net, numba=False)
    loading = net.res_line.loading_percent.max()
    _, flow, _, within_limit = least_losses(net, psp.Limits(max_loading_percent=loading + 0.02))
    assert flow.gap(within_limit)[0] < 1e-6
    _, flow, _, overloaded = least_losses(net, psp.Limits(max_loading_percent=loading - 0.02))
    assert overloaded is None or flow.gap(overloaded)[0] > 1e-6


def refusal(net):
    with pytest.raises(psp.InputError, match="method='least_cost'") as caught:
        psp.plan(net, factors(day(0.1, 0.2, [19])), method="daily_socp")
    return str(caught.value)


def test_a_loop_is_refused_by_name():
    net = two_buses()
    third, spur = pp.create_buses(net, 2, KV)
    pp.create_lines(
        net, [7, third, 7], [third, 3, spur], 1, "NA2XS2Y 1x95 RM/25 12/20 kV", index=[11, 12, 13]
    )
    message = refusal(net)
    assert [f"line {label}" in message for label in (0, 11, 12, 13)] == [True, True, True, False]


def test_a_path_between_slacks_and_an_asymmetric_branch_are_refused():
    net = random_feeder(0)
    pp.create_ext_grid(net, net.bus.index[-1])
    assert "a path between two slacks" in refusal(net)
    net = two_buses()
    pp.create_impedance(
        net, 7, pp.create_bus(net, KV), 0.01, 0.02, 1, rtf_pu=0.02, xtf_pu=0.02, index=5
    )
    assert "impedance 5" in refusal(net)
