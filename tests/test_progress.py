import logging
import re

import pytest
from nets import day, factors, random_days, random_feeder, stressed, two_buses

import pp_storage_planning as psp

EVENING = factors(day(0.3, 1.5, [18, 19]))


def test_progress_shows_on_request_and_not_in_a_pipe(capsys):
    psp.plan(two_buses(), EVENING)
    assert capsys.readouterr() == ("", "")
    psp.plan(two_buses(), EVENING, progress=True)
    shown = capsys.readouterr()
    assert not shown.out
    assert "Reading the net" in shown.err


@pytest.mark.slow
def test_each_phase_is_named_and_the_search_gives_its_best_cost_and_gap(caplog):
    net = stressed(random_feeder(3, buses=12), 2)
    with caplog.at_level(logging.INFO, "pp_storage_planning.progress"):
        plan = psp.plan(net, random_days(3, days=1), method=psp.methods.LeastCost(target_gap=0))
    phases = dict.fromkeys(message.split()[0] for message in caplog.messages)
    assert list(phases) == ["Finding", "Sizing", "Operating", "Checking"]
    shown = re.findall(r"best cost ([\d,]+) a year, gap [\d.]+%", caplog.text)
    sized = {f"{cost:,.0f}" for cost in plan.details["search"].cost.dropna()}
    assert shown
    assert set(shown) <= sized
