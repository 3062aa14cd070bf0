import copy

import pandas as pd
import pytest
from nets import day, factors, random_days, random_feeder, stressed, two_buses
from pandapower.toolbox import nets_equal
from plans import METHODS, assert_same

import pp_storage_planning as psp

PEAK = factors(day(0.5, 1.2, [19]))


@pytest.mark.filterwarnings("error::pp_storage_planning.PlanningWarning")
def test_five_rows_on_one_yardstick(tmp_path):
    net = two_buses()
    before, result = copy.deepcopy(net), psp.compare(net, PEAK)
    table = result.table
    assert nets_equal(net, before)
    assert list(table.index) == list(result.plans) == METHODS
    assert table.sn_mva["least_cost"] == pytest.approx(0.2, rel=0.01)
    assert table.total[table.ok].min() >= table.total["least_cost"] * 0.995
    assert (table.seconds > 0).all()
    assert ((table.unresolved_mwh == 0) == table.ok).all()
    result.to_excel(tmp_path / "methods.xlsx")
    assert pd.read_excel(tmp_path / "methods.xlsx").total.tolist() == pytest.approx(
        table.total.tolist()
    )


@pytest.mark.slow
def test_each_plan_is_that_of_plan():
    net, frame, siting = (
        stressed(random_feeder(2), 1.5),
        random_days(2, days=1),
        psp.Siting(max_sites=1),
    )
    methods = {"rough": psp.methods.DailySocp(quantile=1), "best": "least_cost"}
    result = psp.compare(net, frame, methods=methods, siting=siting)
    for label, method in methods.items():
        assert_same(
            result.plans[label],
            psp.plan(net, frame, method=method, siting=siting, write_back=False),
        )


def test_a_method_that_cannot_take_the_net_gives_its_reason():
    result = psp.compare(
        random_feeder(1, loops=2), random_days(1, days=1), methods=["daily_socp", "least_cost"]
    )
    assert result.table.ok.tolist() == [False, True]
    assert list(result.plans) == ["least_cost"]
    assert pd.isna(result.table.total["daily_socp"])
    for view in (result.table.reason["daily_socp"], repr(result), result._repr_html_()):
        assert "radial" in view
    assert "cheapest is least_cost" in result._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": []}, "empty"),
        ({"methods": "best"}, "'best'"),
        ({"methods": ["benders", psp.methods.Benders()]}, "benders twice"),
        ({"siting": psp.Siting(buses=[99])}, "99"),
    ],
)
def test_bad_input_is_an_error_and_no_row(options, message):
    with pytest.raises(psp.InputError, match=message):
        psp.compare(two_buses(), PEAK, **options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_no_published_method_holds_for_clearly_less(seed):
    table = psp.compare(stressed(random_feeder(seed), 1.5), random_days(seed)).table
    best = table.total["least_cost"]
    assert table.total[table.ok].min() >= best - 0.005 * abs(best)
