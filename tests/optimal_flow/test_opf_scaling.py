"""The answer does not depend on the size of the numbers."""

import cvxpy as cp
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from nets import factors, random_feeder, two_buses

import pp_storage_planning as psp

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::pp_storage_planning.PlanningWarning"),
]
NO_Q = {"controllable": True, "min_q_mvar": 0.0, "max_q_mvar": 0.0}


@pytest.mark.parametrize("max_p_mw", [1, 100, 9999, np.inf])
def test_a_limit_that_never_binds_changes_nothing(max_p_mw):
    net = pn.create_kerber_landnetz_kabel_1()
    pp.create_sgen(net, 10, 0, min_p_mw=0, max_p_mw=max_p_mw, **NO_Q)
    opf = psp.relaxed_opf(net)
    solution = opf.solve(cp.sum(opf.losses_mw))
    best_mw = solution.sgen.p_mw[0].item()
    losses_mw = []
    for p_mw in (0.9 * best_mw, 1.1 * best_mw, best_mw):
        net.sgen["p_mw"] = p_mw
        pp.runpp(net, numba=False)
        losses_mw.append(net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
    assert solution.cost == pytest.approx(losses_mw[-1], rel=1e-5)
    assert np.argmin(losses_mw) == 2
    loading_percent = solution.line.loading_percent.iloc[0]
    np.testing.assert_allclose(loading_percent, net.res_line.loading_percent, atol=0.01)


@pytest.mark.parametrize("load", [0, 1e-6, 1e-3])
def test_a_feeder_with_next_to_no_load_can_trade(load):
    net = two_buses(rating_mva=10, r_ohm=0.1, x_ohm=0.1)
    net.load["p_mw"] = load
    siting = psp.Siting(buses=[7], max_sn_mva=5)
    battery = psp.Battery(cost_per_kwh=1, cost_per_kva=1, reactive_power=False)
    opf = psp.relaxed_opf(
        net,
        factors([1, 1]),
        prices=[10, 900],
        new_storage=siting,
        battery=battery,
    )
    assert opf.solve().new_storage.p_mw[7].tolist() == pytest.approx([5, -5 * 0.955**2], rel=1e-4)


@pytest.mark.parametrize("factor", [1e-8, 1e9])
def test_the_unit_of_the_objective_scales_the_cost_and_the_duals_alone(factor):
    net = random_feeder(3)
    net.sgen["p_mw"] = 0.0
    net.load[["p_mw", "q_mvar"]] *= 0.3
    sgen = pp.create_sgen(net, net.bus.index[-1], 0, min_p_mw=0, max_p_mw=5, **NO_Q)
    opf = psp.relaxed_opf(net)
    cap = opf.sgen.p_mw[sgen] <= 0.1
    plain = opf.solve(cp.sum(opf.losses_mw), [cap])
    plain_dual = cap.dual_value.item()
    scaled = opf.solve(factor * cp.sum(opf.losses_mw), [cap])
    # One more MW from the sgen is one MW less of demand at its bus.
    assert plain_dual == pytest.approx(plain.lam_p.iloc[0, -1], rel=1e-4)
    assert scaled.cost / factor == pytest.approx(plain.cost, rel=1e-5)
    assert cap.dual_value.item() / factor == pytest.approx(plain_dual, rel=1e-3)
    np.testing.assert_allclose(scaled.lam_p / factor, plain.lam_p, atol=1e-5)
