import itertools

import cvxpy as cp
import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import awkward_net, factors, random_feeder, ring

import pp_storage_planning as psp
from pp_storage_planning.formulations.augmented_flow import AugmentedFlow, SwitchedFlow
from pp_storage_planning.formulations.reconfiguration import add_radial_states
from pp_storage_planning.grid.convert import convert
from pp_storage_planning.grid.reference import set_step
from pp_storage_planning.grid.switching import switchable_grid, switching_setpoints
from pp_storage_planning.methods.benders.days import Day
from pp_storage_planning.methods.benders.master import least_loss_states
from pp_storage_planning.methods.benders.subproblem import on_nodes
from pp_storage_planning.solving.integer import IntegerProgram
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request


def opened(net, choice="ties"):
    return switchable_grid(net, convert(net, psp.Limits()), psp.Limits(), choice)


def set_lines(net, grid, closed):
    set_step(net, switching_setpoints(net, pd.DataFrame([closed], columns=grid.lines)), 0)
    pp.runpp(net, numba=False)


@given(seed=st.integers(0, 1000), second_slack=st.booleans())
@settings(max_examples=4)
def test_the_allowed_states_are_exactly_the_radial_and_connected_ones(seed, second_slack):
    net = random_feeder(seed, 6, loops=2)
    if second_slack:
        pp.create_ext_grid(net, net.bus.index[-1])
    grid = opened(net)
    program = IntegerProgram()
    closed = add_radial_states(program, grid)
    slacks = net.ext_grid.bus.tolist()
    for state in itertools.product([False, True], repeat=len(grid)):
        ends = net.line.drop(grid.lines[~np.array(state, bool)])[["from_bus", "to_bus"]]
        graph = nx.MultiGraph(list({tuple(sorted(pair)) for pair in ends.to_numpy().tolist()}))
        graph.add_nodes_from(net.bus.index)
        graph.add_edges_from(itertools.pairwise(slacks))
        trial = program.copy()
        trial.fix(closed, state)
        assert (trial.solve(absolute_gap=0, max_nodes=10).values is not None) == nx.is_tree(graph)


def test_a_ring_that_feeds_itself_is_not_allowed():
    net = ring()
    pp.create_line_from_parameters(net, 1, 3, 1, 1, 1, 0, 1, in_service=False)
    program = IntegerProgram()
    program.fix(add_radial_states(program, opened(net)), [0, 1, 1, 0, 1])
    assert program.solve(absolute_gap=0, max_nodes=10).values is None


def test_switchable_lines_come_from_switches_from_ties_or_from_a_list():
    net = ring(switches=True)
    pp.create_line_from_parameters(net, 3, pp.create_bus(net, 20), 1, 1, 1, 0, 1)
    lines = [
        opened(net, choice).lines.tolist()
        for choice in (False, True, "switches", "ties", [2, 3, 4], [0, 1])
    ]
    assert lines == [[], [1, 2], [1, 2], [0, 1, 2, 3], [2, 3], []]


@pytest.mark.parametrize("switches", [False, True])
@pytest.mark.parametrize("line", [1, 2])
def test_both_relaxations_equal_runpp_for_each_state(switches, line):
    net = ring(switches=switches)
    net.line["c_nf_per_km"], net.line["max_i_ka"] = 400, 0.1
    grid, study = opened(net), prepare(Request.of(net=net, profiles=factors(1.0, [1.0, 1.0])))
    closed, demand = (
        grid.lines.to_numpy() != line,
        on_nodes(study.main_case.demand.at(np.arange(1)), grid.meshed.node_count),
    )
    p = cp.Constant(demand.real)
    q = cp.Constant(demand.imag)
    set_lines(net, grid, closed)
    partly = SwitchedFlow(grid.with_detached_lines(), grid.edges, (p, q, p), 1)
    for flow, rules in (
        (AugmentedFlow(grid.with_line_states(closed), p, q, p, 1), []),
        (partly, [partly.closed == closed]),
    ):
        cp.Problem(
            cp.Minimize(cp.sum(flow.import_p_pu)), flow.equations + flow.limits + rules
        ).solve(solver="CLARABEL")
        assert np.sqrt(flow.voltage_squared.value[0, :4]) == pytest.approx(
            net.res_bus.vm_pu.to_numpy(), abs=1e-5
        )
        assert flow.import_p_pu.value.sum() == pytest.approx(net.res_ext_grid.p_mw.sum(), abs=1e-4)


@given(seed=st.integers(0, 300).map(lambda seed: 3 * seed), sun=st.sampled_from([0.0, 1.0]))
@settings(max_examples=4)
def test_the_augmented_flows_bound_those_of_runpp_closely(seed, sun):
    net = awkward_net(seed)
    net.ext_grid, net.sgen["p_mw"] = net.ext_grid[:1], net.sgen.p_mw * sun
    study = prepare(Request.of(net=net, profiles=factors(1.0, [1.0, 1.0])))
    demand = study.main_case.demand.at(np.arange(1)) / 5
    p, q = cp.Constant(demand.real), cp.Constant(demand.imag)
    flow = AugmentedFlow(opened(net, False).meshed, p, q, p, 5)
    cost = cp.sum(flow.import_p_pu) + 1e-3 * cp.sum(flow.loading_squared)
    cp.Problem(cp.Minimize(cost), flow.equations).solve(solver="CLARABEL")
    pp.runpp(net, numba=False)
    nodes = study.main_case.grid.node_of_bus
    above = np.sqrt(flow.lossless.voltage_squared.value[0, nodes]) - net.res_bus.vm_pu[nodes.index]
    assert above.between(-1e-6, 0.02).all()
    loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
    assert loading * (1 - 1e-4) <= 100 * np.sqrt(flow.loading_squared.value.max()) <= loading * 1.1


@pytest.mark.parametrize("far_load", [1, 3])
def test_the_linear_model_opens_the_line_that_runpp_finds_best(far_load):
    losses = []
    net = ring()
    net.line["max_i_ka"] = 1
    net.sgen["p_mw"] = 0
    net.load.loc[net.load.bus == far_load, "p_mw"] = 2.5
    grid, study = opened(net), prepare(Request.of(net=net, profiles=factors([1.0, 1.0])))
    closed = least_loss_states(
        study, grid, Day(0, study.main_case.demand.at(np.arange(2)), 1), np.zeros((2, 3)), 60
    )
    for line in grid.lines:
        set_lines(net, grid, grid.lines != line)
        losses.append(net.res_line.pl_mw.sum())
    assert grid.lines[~closed].tolist() == [np.argmin(losses)]
