import itertools

import cvxpy as cp
import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import awkward_net, random_feeder

import pp_storage_planning as psp
from pp_storage_planning.formulations.branch_flow import BranchFlow
from pp_storage_planning.formulations.bus_injection import BusInjection
from pp_storage_planning.grid.convert import convert
from pp_storage_planning.grid.demand import Demand
from pp_storage_planning.grid.radial import radial_grid
from pp_storage_planning.solving import solvers
from pp_storage_planning.solving.models import CompiledModel

BASE_MVA = 10.0
LOSS_PRICE = 0.05


def overvoltage_case(ties=()):
    """A grid on which the relaxation has fictitious losses: a sharper test than an exact one."""
    net = random_feeder(4, buses=5)
    for number, (first, second) in enumerate(ties):
        pp.create_line_from_parameters(
            net, *net.bus.index[[first, second]], 9, 0.5, 0.1 + 0.1 * number, 200, 0.2
        )
    net.sgen["p_mw"] = 6.0
    net.sgen["bus"] = net.bus.index[-2:]
    net.bus["max_vm_pu"] = 1.01
    grid = convert(net, psp.Limits())
    return grid, Demand(net, grid, {}).at(np.arange(1)) / BASE_MVA


def least_extra_load(grid, demand, make):
    """Extra load anywhere, at a price of 1, plus cheap losses."""
    extra = cp.Variable(demand.shape)
    flow = make(demand.real + extra, demand.imag + 0 * extra)
    costs = [(extra, 1), *flow.loss_cost(np.array([LOSS_PRICE]))]
    solution = CompiledModel([*flow.equations, *flow.limits, extra >= 0]).solve(
        "CLARABEL", [], costs
    )
    return solution.total_cost(costs), flow, solution


def by_the_full_matrix(grid, demand):
    w = cp.Variable((grid.node_count, grid.node_count), hermitian=True)
    extra = cp.Variable(grid.node_count, nonneg=True)
    fed_in = cp.diag(w @ (grid.admittance_pu.toarray().conj().T / BASE_MVA))
    measurement = grid.limits.measurement_matrix.toarray() / grid.limits.bound[:, None]
    squared = cp.real(cp.diag(measurement @ w @ measurement.conj().T))
    constraints = [
        w >> 0,
        cp.real(w[0, 0]) == 1,
        (fed_in + demand[0] + extra)[1:] == 0,
        cp.multiply(np.sign(grid.limits.scale), squared - 1) <= 0,
    ]
    return cp.Problem(
        cp.Minimize(cp.sum(extra) + LOSS_PRICE * cp.real(cp.sum(fed_in))), constraints
    ).solve("CLARABEL")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("ties", "largest"), [([], 2), ([(3, 4)], 3), (list(itertools.combinations(range(1, 5), 2)), 4)]
)
def test_the_blocks_equal_the_full_matrix(ties, largest):
    grid, demand = overvoltage_case(ties)
    cost, flow, solution = least_extra_load(
        grid, demand, lambda p, q: BusInjection(grid, p, q, BASE_MVA)
    )
    assert max(map(len, flow.cliques)) >= largest
    assert flow.gap(solution)[0] > 1e-3
    assert flow.rank_gap(solution) > 1e-6
    assert cost == pytest.approx(by_the_full_matrix(grid, demand), rel=1e-3)


def test_on_a_tree_it_equals_the_branch_flow_socp():
    grid, demand = overvoltage_case()
    sdp, *_ = least_extra_load(grid, demand, lambda p, q: BusInjection(grid, p, q, BASE_MVA))
    socp, *_ = least_extra_load(
        grid, demand, lambda p, q: BranchFlow(radial_grid(grid), p, q, BASE_MVA)
    )
    assert sdp == pytest.approx(socp, rel=1e-4)


def test_the_route_that_mosek_takes_gives_the_same(monkeypatch):
    grid, demand = overvoltage_case([(3, 4)])
    direct, *_ = least_extra_load(grid, demand, lambda p, q: BusInjection(grid, p, q, BASE_MVA))
    monkeypatch.setattr(
        solvers,
        "solve_with_clarabel",
        lambda form, *_: solvers.solve_through_cvxpy(form, "CLARABEL"),
    )
    routed, *_ = least_extra_load(grid, demand, lambda p, q: BusInjection(grid, p, q, BASE_MVA))
    assert routed == pytest.approx(direct, rel=1e-4)


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_equals_runpp_with_meshes_taps_and_several_slacks(seed):
    net = awkward_net(seed)
    grid = convert(net, psp.Limits())
    demand = Demand(net, grid, {}).at(np.arange(1)) / BASE_MVA
    p = cp.Variable(demand.shape)
    q = cp.Variable(demand.shape)
    flow = BusInjection(grid, p, q, BASE_MVA)
    data = [(p, demand.real), (q, demand.imag)]
    solution = CompiledModel(flow.equations).solve(
        "CLARABEL", data, flow.gap_bound(np.array([100.0]), None)
    )
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    vm_pu = np.abs(grid.no_load_voltage_pu)
    vm_pu[grid.non_slack] *= np.sqrt(solution[flow.voltage_squared][0, :-1])
    np.testing.assert_allclose(
        vm_pu[grid.node_of_bus], net.res_bus.vm_pu[grid.node_of_bus.index], atol=2e-6, rtol=0
    )
    losses = net.res_ext_grid.p_mw.sum() - BASE_MVA * demand.real.sum()
    assert BASE_MVA * solution.total_cost(flow.loss_cost(np.ones(1))) == pytest.approx(
        losses, rel=1e-3
    )
    assert flow.rank_gap(solution) < 1e-7
