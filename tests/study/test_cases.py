"""Sizing, dispatch and validation of a study with several cases, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from checks import close
from nets import day, factors, side_by_side, two_buses

import pp_storage_planning as psp
from pp_storage_planning.inputs.sites import site_table
from pp_storage_planning.methods.running import run_method
from pp_storage_planning.operation.assessment import assess
from pp_storage_planning.operation.operator import Operator
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request

NAMEPLATE_PER_MWH = 1 / 0.955 / 0.9  # for the discharge efficiency and the usable share


def high_peak(days=1):
    """0.5 MW too much for two hours: 1 MWh."""
    return factors(day(0.3, 1.5, [18, 19], days))


def long_peak(days=1):
    """0.2 MW too much for eight hours: 1.6 MWh."""
    return factors(day(0.3, 1.2, range(12, 20), days))


def study_of(net, *profiles):
    studies = [prepare(Request.of(net=net, profiles=frame)) for frame in profiles]
    return studies[0].with_cases(study.main_case for study in studies)


@pytest.mark.parametrize(
    "profiles",
    [
        (high_peak(), long_peak()),
        (long_peak(), high_peak(days=2)),
        (factors(day(0.3, 0.3, [], days=35)), high_peak(), long_peak(days=35)),
    ],
    ids=["one day each", "unlike horizons", "long, and a healthy main case"],
)
def test_one_battery_has_the_power_of_one_case_and_the_energy_of_another(profiles):
    study = study_of(two_buses(), *profiles)
    operator = run_method(psp.methods.LeastCost(), study, Progress()).operator
    assert tuple(operator.sites[["sn_mva", "max_e_mwh"]].sum()) == close(
        0.5, 1.6 * NAMEPLATE_PER_MWH
    )
    assessments = assess(operator, study.cases)
    assert all(assessment.validation.ok for assessment in assessments)
    assert [len(assessment.energy_mwh) for assessment in assessments] == list(map(len, profiles))


def test_each_part_of_a_grid_is_sized_for_every_case():
    net = side_by_side(two_buses(), two_buses(), one_slack=False)

    def loads(first, second):
        p_mw = pd.DataFrame(np.column_stack([first.load, second.load]), first.index, net.load.index)
        return {("load", "p_mw"): p_mw, ("sgen", "p_mw"): 0 * p_mw.set_axis(net.sgen.index, axis=1)}

    healthy = factors(day(0.3, 0.3, []))
    study = study_of(net, loads(high_peak(), healthy), loads(healthy, long_peak()))
    assert len(study.parts) == 2
    operator = run_method(psp.methods.LeastCost(), study, Progress()).operator
    assert tuple(operator.sites.max_e_mwh) == close(NAMEPLATE_PER_MWH, 1.6 * NAMEPLATE_PER_MWH)
    assert all(assessment.validation.ok for assessment in assess(operator, study.cases))


def test_each_case_has_its_own_dispatch_and_verdict():
    net = two_buses()
    study = study_of(net, high_peak(), long_peak())
    operator = Operator(study, site_table(net, [7], [0.51], [1.2 * NAMEPLATE_PER_MWH]), Progress())
    assert not operator.holds
    assert {failure.case_number for failure in operator.failures()} == {1}

    high, long = assess(operator, study.cases)
    assert (high.validation.ok, long.validation.ok) == (True, False)
    assert (high.validation.before.steps_broken, long.validation.before.steps_broken) == (2, 8)
    assert long.unresolved_mwh == pytest.approx(365 * (1.6 - 1.2), rel=0.01)


def test_cases_of_unlike_grids_are_refused():
    study = study_of(two_buses(), high_peak())
    other = study_of(side_by_side(two_buses(), two_buses(), one_slack=False), high_peak())
    with pytest.raises(ValueError, match="share their nodes"):
        study.with_cases([study.main_case, other.main_case])
