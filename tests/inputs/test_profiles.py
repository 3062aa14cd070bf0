import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import factors, two_buses
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pp_storage_planning as psp
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request

STAMPS = pd.date_range("2025-06-02", periods=2, freq="h")


@pytest.fixture
def net():
    net = two_buses(rating_mva=50)
    net.load["q_mvar"] = 0.5
    pp.create_sgen(net, 7, 2.0, type="Wind_MV", name="Mill")
    pp.create_sgen(net, 7, 4.0, type="CHP")
    return net


def study_of(net, profiles, **options):
    return prepare(Request.of(net=net, profiles=profiles, **options))


def demand_of(net, profiles, **options):
    study = study_of(net, profiles, **options)
    return study.main_case.demand.at(np.arange(len(study.main_case.horizon))).sum(axis=1).tolist()


def test_a_dict_is_literal_and_scaling_applies(net):
    net.load["scaling"] = 2.0
    net.sgen["in_service"] = [True, False, True]
    profiles = {
        ("load", "p_mw"): pd.DataFrame({0: [1, 3]}),
        ("sgen", "p_mw"): pd.DataFrame({2: [0, 1], 1: [9, 9]}),
    }
    assert demand_of(net, profiles, step_hours=1) == [2 - 1 + 1j, 6 - 1 - 1 + 1j]
    assert any("q_mvar of load 0" in note for note in study_of(net, profiles, step_hours=1).notes)


def test_a_name_overrides_a_type_which_overrides_sgen(net):
    frame = pd.DataFrame(
        {"Load": [2, 0], "sgen": [1, 0], " PV": [0.5, 0], "wind": [0.1, 0], "Mill": [7, 1]}, STAMPS
    )
    assert demand_of(net, frame) == [2 - 0.5 - 7 - 4 + 1j, -1]
    assert demand_of(net, frame.drop(columns="Mill")) == [pytest.approx(2 - 0.5 - 0.2 - 4 + 1j), 0]


def test_a_named_load_keeps_its_power_factor(net):
    assert demand_of(net, pd.DataFrame({"Houses": [3, 1], "sgen": 0}, STAMPS)) == [
        3 + 1.5j,
        1 + 0.5j,
    ]


def test_controllers_serve_as_profiles(net):
    ConstControl(
        net,
        "sgen",
        "p_mw",
        [0, 2],
        ["a", "b"],
        DFData(pd.DataFrame({"a": [1, 2], "b": [0, 1]})),
        0.5,
    )
    assert demand_of(net, None, step_hours=1) == [1 - 2 - 0.5 + 0.5j, 1 - 2 - 1.5 + 0.5j]


def test_simbench_profiles_give_values_and_the_step_length(net):
    times = ["30.10.2016 02:00", "30.10.2016 02:30", "30.10.2016 02:00", "30.10.2016 02:30"]
    net.load["profile"] = "H0"
    net.sgen["profile"] = ["PV1", "WP1", None]
    net["profiles"] = {
        "load": pd.DataFrame({"time": times, "H0_pload": [1, 2, 3, 4], "H0_qload": 2}),
        "renewables": pd.DataFrame({"time": times, "PV1": 1, "WP1": 0}),
    }
    assert demand_of(net, None) == [-4 + 1j, -3 + 1j, -2 + 1j, -1 + 1j]
    assert study_of(net, None).main_case.horizon.step_hours == 0.5


@pytest.mark.parametrize(("rows", "hours"), [(8760, 1), (8784, 1), (35040, 0.25), (17568, 0.5)])
def test_a_row_count_that_is_a_year_gives_the_step_length(net, rows, hours):
    assert (
        study_of(net, pd.DataFrame({"load": np.ones(rows)})).main_case.horizon.step_hours == hours
    )


def test_prices_in_every_form(net):
    frame = factors([1, 1, 1, 1], freq="30min").tz_localize("Europe/Berlin")
    hourly = pd.Series(
        [5, 10, 20, 30.0], pd.date_range("2025-06-01 21:00", periods=4, freq="h", tz="UTC")
    )
    fine = pd.Series(np.arange(8.0), pd.date_range(frame.index[0], periods=8, freq="15min"))
    for prices, expected in [
        (None, [80] * 4),
        (-3, [-3] * 4),
        ([1, 2, 3, 4], [1, 2, 3, 4]),
        (hourly, [10, 10, 20, 20]),
        (fine, [0.5, 2.5, 4.5, 6.5]),
    ]:
        assert study_of(net, frame, prices=prices).main_case.prices.tolist() == expected
    assert study_of(net, frame.assign(price=[4, 3, 2, 1])).main_case.prices.tolist() == [4, 3, 2, 1]


def test_an_earlier_plans_controllers_are_no_profiles():
    net = two_buses()
    psp.plan(net, factors([0.2, 1.2])).add_controllers(net, factors([0.2, 1.2]))
    with pytest.raises(psp.InputError, match="No profiles were given"):
        psp.plan(net)
