"""The sweep that checks the augmented model's limits, against runpp."""

import numpy as np
import pandapower as pp
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import factors, random_feeder

from pp_storage_planning.formulations.radial_sweep import RadialSweep
from pp_storage_planning.grid.radial import radial_grid
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request


@settings(max_examples=3)
@given(st.integers(0, 10**6), st.sampled_from([0.1, 1.0]))
def test_the_voltages_equal_runpp_and_the_loadings_lie_just_above(seed, load):
    net = random_feeder(seed)
    net.line.loc[1, ["from_bus", "to_bus"]] = net.line.loc[1, ["to_bus", "from_bus"]].to_numpy()
    case = prepare(Request.of(net=net, profiles=factors([load, load], 1.0))).main_case
    demand_mva = case.demand.at(np.array([0]))
    readings = RadialSweep(radial_grid(case.grid)).readings(demand_mva, demand_mva.real)

    net.load[["p_mw", "q_mvar"]] *= load
    pp.runpp(net, numba=False)
    nodes = case.grid.node_of_bus[net.bus.index]
    np.testing.assert_allclose(readings.vm_pu[0, nodes], net.res_bus.vm_pu, atol=1e-6)
    assert (readings.lossless_vm_pu >= readings.vm_pu - 1e-9).all()
    above_percent = 100 * readings.loading_share[0] - net.res_line.loading_percent
    assert above_percent.between(-1e-3, 8).all()
