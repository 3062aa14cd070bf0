"""Writing a plan into the user's net, and replaying it with pandapower."""

import copy
import subprocess
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import day, factors, two_buses
from pandapower.control import ConstControl
from pandapower.timeseries import DFData
from pandapower.toolbox import nets_equal

import pp_storage_planning as psp

EVENING = factors(day(0.3, 1.5, [18, 19]))
REPLAY_SCRIPT = """
import sys, pandapower as pp
from pandapower.timeseries import OutputWriter, run_timeseries
sys.modules["pp_storage_planning"] = None
net = pp.from_json(sys.argv[1])
writer = OutputWriter(net, output_path=None, log_variables=[("res_line", "loading_percent")])
run_timeseries(net, range(24), verbose=False, numba=False)
print(*writer.output["res_line.loading_percent"][0])
"""


@pytest.fixture
def net():
    net = two_buses()
    pp.create_storage(net, 7, 0.0, 1.0, index=5, name="Existing")
    return net


def test_adds_idle_rows_with_their_limits_and_nothing_else(net):
    before = copy.deepcopy(net)
    plan = psp.plan(net, EVENING)
    assert net.storage.index.tolist() == [5, 6] == [5, *plan.sites.index]
    row = net.storage.loc[6]
    site = plan.sites.loc[6]
    assert (row.bus, row.p_mw, row.q_mvar) == (7, 0, 0)
    assert (row.sn_mva, row.max_e_mwh) == (site.sn_mva, site.max_e_mwh)
    assert (row.min_p_mw, row.max_p_mw, row.max_q_mvar) == (-site.sn_mva, site.sn_mva, site.sn_mva)
    assert row.min_e_mwh == pytest.approx(0.1 * site.max_e_mwh)
    assert row.soc_percent == pytest.approx(100 * plan.energy_mwh.iloc[-1, 0] / site.max_e_mwh)
    pd.testing.assert_frame_equal(net.storage.loc[[5], before.storage.columns], before.storage)
    net["storage"] = before.storage
    assert net.keys() == before.keys()
    assert nets_equal(net, before)


def test_planning_twice_gives_the_same_plan_and_no_extra_rows(net):
    first = psp.plan(net, EVENING)
    first.add_controllers(net, EVENING)
    net = pp.from_json_string(pp.to_json(net))
    second = psp.plan(net, EVENING)
    pd.testing.assert_frame_equal(first.sites, second.sites, rtol=1e-7)
    assert (len(net.storage), len(net.controller)) == (2, 0)


@pytest.mark.parametrize("saved", [False, True])
def test_a_replay_does_not_change_what_factors_mean(net, saved):
    first = psp.plan(net, EVENING)
    first.add_controllers(net, EVENING)
    pp.timeseries.run_timeseries(net, [2], verbose=False, numba=False)
    net = pp.from_json_string(pp.to_json(net)) if saved else net
    assert net.load.p_mw[0] == 0.3
    second = psp.plan(net, EVENING)
    pd.testing.assert_frame_equal(first.sites, second.sites, rtol=1e-7)
    assert "overwritten net.load.p_mw and net.sgen.p_mw" in second.notes[0]
    assert (net.load.p_mw[0], net.sgen.p_mw[0]) == (1, 1)


def test_the_users_own_edit_is_kept(net):
    psp.plan(net, EVENING).add_controllers(net, EVENING)
    net.load["p_mw"] = 1.2
    assert psp.plan(net, EVENING).sites.sn_mva.sum() == pytest.approx(0.8, rel=1e-3)
    assert net.load.p_mw[0] == 1.2


def test_a_plan_that_builds_nothing_removes_the_earlier_one(net):
    before = copy.deepcopy(net)
    psp.plan(net, EVENING).add_controllers(net)
    psp.plan(net, EVENING * 0.5).add_controllers(net)
    assert net.storage.index.tolist() == before.storage.index.tolist()
    assert not len(net.controller)


@pytest.mark.slow
def test_the_saved_net_replays_without_this_package(net, tmp_path):
    plan = psp.plan(net, EVENING)
    plan.add_controllers(net, EVENING)
    plan.add_controllers(net, EVENING)
    assert len(net.controller) == 5  # P and Q of load and storage, and P of the sgen
    pp.to_json(net, str(tmp_path / "planned.json"))
    run = subprocess.run(
        [sys.executable, "-c", REPLAY_SCRIPT, tmp_path / "planned.json"],
        capture_output=True,
        check=True,
    )
    loading_percent = np.array(run.stdout.split()[-24:], float)
    p_mw = plan.setpoints["storage", "p_mw"][6]
    q_mvar = plan.setpoints["storage", "q_mvar"][6]
    line_mva = np.hypot(EVENING.load + p_mw, q_mvar)  # the line is rated for 1 MVA
    np.testing.assert_allclose(loading_percent, 100 * line_mva, atol=0.01)


def test_the_plan_overrides_the_nets_own_controllers():
    net = two_buses()
    sun = pd.DataFrame({"sun": day(0, 1.5, [12])})
    net.load["p_mw"] = 0.0
    ConstControl(net, "sgen", "p_mw", 0, "sun", DFData(sun), order=3)
    plan = psp.plan(net, step_hours=1, economics=psp.Economics(curtailment_cost_per_mwh=0))
    plan.add_controllers(net)
    pp.timeseries.run_timeseries(net, [12], verbose=False, numba=False)
    assert net.sgen.p_mw[0] == pytest.approx(1, abs=1e-3)


def test_an_interrupted_write_back_leaves_the_net_as_it_was(net, monkeypatch):
    plan = psp.plan(net, EVENING)
    before = copy.deepcopy(net)
    create_storages = pp.create_storages

    def interrupted(*arguments, **keywords):
        create_storages(*arguments, **keywords)
        raise KeyboardInterrupt

    monkeypatch.setattr(pp, "create_storages", interrupted)
    with pytest.raises(KeyboardInterrupt):
        plan.write_back(net)
    assert nets_equal(net, before)


def test_write_back_can_wait_and_never_overwrites_the_users_rows(net):
    plan = psp.plan(net, EVENING, write_back=False)
    assert len(net.storage) == 1
    with pytest.raises(psp.InputError, match="write_back"):
        plan.add_controllers(net)
    pp.create_storage(net, 7, 0.0, 9.0, index=6)
    with pytest.raises(psp.InputError, match="label 6"):
        plan.write_back(net)
    assert net.storage.max_e_mwh.tolist() == [1, 9]


@pytest.mark.parametrize("steps", [EVENING.index, pd.RangeIndex(10, 34)])
def test_the_replay_takes_the_labels_of_the_nets_own_controllers(steps):
    net = two_buses()
    ConstControl(net, "load", "p_mw", 0, "load", DFData(EVENING.set_axis(steps)))
    net.sgen["p_mw"] = 0.0
    psp.plan(net, step_hours=1).add_controllers(net)
    pp.timeseries.run_timeseries(net, steps[:20], verbose=False, numba=False, recycle=False)
    assert net.load.p_mw.item() == 1.5
    assert net.res_line.loading_percent.item() == pytest.approx(100, abs=0.2)
