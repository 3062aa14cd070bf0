"""The ways to resupply after an outage, against trying every set of switches."""

from itertools import combinations

import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import KV, MV_CABLE
from outage_nets import all_closed, loop_count, lost_buses, two_substations, with_random_ties

from pp_storage_planning.grid.outages import with_outage
from pp_storage_planning.grid.resupply import Resupply


def by_brute_force(net, outage):
    """Return each set of open switches that resupplies all it can, and has none to spare."""
    beyond_reach = lost_buses(net, all_closed(with_outage(net, outage, ())))
    open_switches = net.switch.index[~net.switch.closed]
    found = []
    for count in range(len(open_switches) + 1):
        for closed in combinations(open_switches, count):
            has_no_spare = not any(set(smaller) <= set(closed) for smaller in found)
            if has_no_spare and lost_buses(net, with_outage(net, outage, closed)) == beyond_reach:
                found.append(closed)
    return found


@settings(max_examples=6)
@given(seed=st.integers(0, 10_000), line=st.integers(0, 5))
def test_every_way_is_found_and_none_closes_a_loop(seed, line):
    net = with_random_ties(seed)
    switchings = Resupply(net).switchings(("line", line))
    assert switchings == by_brute_force(net, ("line", line))
    for closed in switchings:
        assert loop_count(with_outage(net, ("line", line), closed)) <= loop_count(net)


def test_two_slacks_are_never_joined():
    resupply = Resupply(two_substations(coupler=True))
    assert resupply.switchings(("trafo", 0)) == [(0,), (1,)]  # the tie or the coupler, not both
    assert resupply.switchings(("line", 1)) == [(0,)]
    assert resupply.switchings(("line", 6)) == [()]  # the open tie itself


@pytest.mark.parametrize("has_second_tie", [True, False])
def test_both_sides_of_a_three_winding_transformer_are_resupplied(has_second_tie):
    net = pp.create_empty_network()
    hv, mv, lv, spare_mv, spare_lv = pp.create_buses(net, 5, [110, KV, 10, KV, 10])
    pp.create_ext_grid(net, hv)
    pp.create_transformer3w(net, hv, mv, lv, "63/25/38 MVA 110/20/10 kV")
    pp.create_transformer3w(net, hv, spare_mv, spare_lv, "63/25/38 MVA 110/20/10 kV")
    tie = pp.create_line(net, mv, spare_mv, 1, MV_CABLE)
    expected = pp.create_switches(net, [mv, spare_mv], [tie, tie], "l", closed=False).tolist()
    if has_second_tie:
        expected.append(pp.create_switch(net, lv, spare_lv, "b", closed=False))
    assert Resupply(net).switchings(("trafo3w", 0)) == [tuple(expected)]
