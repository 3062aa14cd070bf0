"""`make_scenarios`: the scenarios of the `benders` method by themselves."""

from __future__ import annotations

from dataclasses import replace

from pandapower import pandapowerNet

from pp_storage_planning.errors import InputError
from pp_storage_planning.inputs.prices import PricesLike
from pp_storage_planning.inputs.profiles import ProfilesLike
from pp_storage_planning.methods.running import without_regulation
from pp_storage_planning.options import Battery, Economics
from pp_storage_planning.scenarios.scenario_set import ScenarioMaker, ScenarioSet
from pp_storage_planning.scenarios.settings import Scenarios
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request


def make_scenarios(
    net: pandapowerNet,
    profiles: ProfilesLike = None,
    *,
    prices: PricesLike = None,
    scenarios: Scenarios = Scenarios(),
    battery: Battery = Battery(),
    economics: Economics = Economics(),
    step_hours: float | None = None,
) -> ScenarioSet:
    """Draw days like those of the profiles for the years ahead, and reduce them to a weighted few.

    These are the scenarios of `method="benders"`. `economics` sets the horizon, the growth and the
    discounting, and `battery` only the default horizon. The rest is as in `plan`. The net is not
    changed.
    """
    if not isinstance(scenarios, Scenarios):
        raise InputError(f"scenarios must be made with Scenarios(...), but is {scenarios!r}.")
    request = Request.of(**locals())
    study = without_regulation(prepare(request), "Scenarios have")
    scenario_set = ScenarioMaker(study, scenarios).make()
    return replace(scenario_set, notes=[*study.notes, *scenario_set.notes])
