"""The entry points."""

from __future__ import annotations

import warnings
from dataclasses import replace

import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.api.classes.plan import Plan
from pp_storage_planning.errors import Findings, InputError, PlanningWarning
from pp_storage_planning.grid.demand import SWITCHING, TAPS
from pp_storage_planning.grid.outline import Outline
from pp_storage_planning.grid.write_back import check_sites_fit
from pp_storage_planning.inputs.prices import PricesLike
from pp_storage_planning.inputs.profiles import ProfilesLike
from pp_storage_planning.inputs.sites import checked_sites
from pp_storage_planning.measures.taps import tap_hint
from pp_storage_planning.methods import BY_NAME
from pp_storage_planning.methods.base import Decision, Method
from pp_storage_planning.methods.running import decided, with_moving_taps, without_regulation
from pp_storage_planning.operation.assessment import assess
from pp_storage_planning.operation.obstacles import obstacles
from pp_storage_planning.operation.operator import Operator
from pp_storage_planning.operation.relief import CURTAILMENT, LOST_LOAD
from pp_storage_planning.operation.validation import PlannedGrid, Validation, check_setpoints
from pp_storage_planning.options import Battery, Economics, Limits, Siting
from pp_storage_planning.progress import Progress, progress_line
from pp_storage_planning.reporting.summary import shortfall, verdict
from pp_storage_planning.results.archive import versions
from pp_storage_planning.scenarios.scenario_set import ScenarioMaker, ScenarioSet
from pp_storage_planning.scenarios.settings import Scenarios
from pp_storage_planning.solving.parallel import single_threaded_blas
from pp_storage_planning.study.request import Request, prepare
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import listing

OUTLOOK = ("horizon_years", "load_growth_rate", "generation_growth_rate", "inflation_rate")


def plan(
    net: pandapowerNet,
    profiles: ProfilesLike = None,
    *,
    prices: PricesLike = None,
    method: str | Method = "least_cost",
    battery: Battery = Battery(),
    economics: Economics = Economics(),
    limits: Limits = Limits(),
    siting: Siting = Siting(),
    step_hours: float | None = None,
    write_back: bool = True,
    solver: str | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> Plan:
    """Site and size batteries, operate them, check every step in AC, and write them into `net.storage`.

    Args:
        net: The grid. Batteries and controllers from an earlier plan are ignored.
        profiles: A dict of frames keyed (element, column), in absolute values; or one frame of factors and
            named powers; or the paths of such tables; or None for the net's own controllers or SimBench profiles.
        prices: Per MWh: a number, one value per step, a series with time stamps, or a path. By default a flat 80.
        method: A name, or a settings object from `pp_storage_planning.methods`.
        battery: The technology and its costs.
        economics: The discount rate, and whether generation may be curtailed or load shed.
        limits: Voltage and loading limits; by default the net's own.
        siting: Where batteries may go, and how many and how large they may be.
        step_hours: The length of a step, if the profiles do not show it.
        write_back: Whether to add the batteries to `net.storage`. Nothing else in the net changes.
        solver: "CLARABEL", the default, or "MOSEK".
        n_jobs: The number of workers, or -1 for all cores. The plan does not depend on it.
        progress: Whether to show progress. By default only on a terminal and in a notebook.

    Raises:
        InputError: With every fault that was found in the input. The net is unchanged.

    Warns:
        PlanningWarning: If the plan does not hold the limits.
    """
    request = Request(
        net=net, profiles=profiles, prices=prices, battery=battery, economics=economics, limits=limits,
        siting=siting, step_hours=step_hours, solver=solver, n_jobs=n_jobs,
    )  # fmt: skip
    with single_threaded_blas(), progress_line(progress) as status:
        study = prepare(
            request, lambda private, grid: method_settings(method)._check(private, grid)
        )
        result = planned(study, method_settings(method), status)
    _hand_over(result, net if write_back else None)
    return result


def evaluate(
    net: pandapowerNet,
    profiles: ProfilesLike,
    sites: pd.DataFrame,
    *,
    prices: PricesLike = None,
    battery: Battery = Battery(),
    economics: Economics = Economics(),
    limits: Limits = Limits(),
    step_hours: float | None = None,
    write_back: bool = False,
    solver: str | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> Plan:
    """Operate, check and price batteries of your own choice, exactly as `plan` does with its own.

    `sites` has one row for each battery, with `bus`, `sn_mva` and `max_e_mwh`. The rest is as in `plan`.
    """
    request = Request(
        net=net, profiles=profiles, prices=prices, battery=battery, economics=economics, limits=limits,
        step_hours=step_hours, solver=solver, n_jobs=n_jobs,
    )  # fmt: skip
    with single_threaded_blas(), progress_line(progress) as status:
        study = prepare(request, lambda private, grid: checked_sites(private, grid, sites))
        checked, blamed = (
            checked_sites(study.net, study.grid, sites),
            ("the sizes and buses of the given batteries",),
        )
        decision = with_moving_taps(
            study, lambda each: Decision(Operator(each, checked, status), obstacles=blamed)
        )
        result = _finish(study, decision, None)
    _hand_over(result, net if write_back else None)
    return result


def validate(
    net: pandapowerNet,
    profiles: ProfilesLike,
    plan: Plan,
    *,
    limits: Limits | None = None,
    every_step: bool = False,
    progress: bool | None = None,
) -> Validation:
    """Replay a plan's setpoints as they are, by AC power flow. The net is not changed.

    Args:
        net: The grid, with or without the plan written back.
        profiles: As in `plan`, with as many steps as the plan has.
        plan: The plan to replay.
        limits: By default those that the plan was made with.
        every_step: Whether to run `pandapower.runpp` at every step, which is slow, or only at the most critical.
        progress: As in `plan`.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"plan must be a Plan, not {type(plan).__name__}.")
    limits = plan.limits if limits is None else limits
    request = Request(net=net, profiles=profiles, limits=limits, step_hours=plan.step_hours)
    with single_threaded_blas(), progress_line(progress) as status:
        study, findings = prepare(request), Findings()
        with findings.gather():
            check_sites_fit(study.net, plan.sites)
            checked_sites(study.net, study.grid, plan.sites)
        with findings.gather():
            plan._check_steps(len(study.horizon))
            check_setpoints(study, plan.sites, plan.setpoints)
        findings.raise_any()
        switching = {
            key: frame
            for key, frame in plan.setpoints.items()
            if key in SWITCHING and frame.shape[1]
        }
        study, setpoints = study.switched(switching), dict(plan.setpoints)
        if study.tap_control is not None:
            if switching:
                raise InputError(
                    "A plan that switches cannot be replayed while tap controllers act."
                )
            setpoints.pop(TAPS, None)
            study = study.following_taps(PlannedGrid(study, plan.sites, setpoints).demand)
        elif TAPS in setpoints:
            study = study.with_taps(setpoints[TAPS])
        planned = PlannedGrid(
            study,
            plan.sites,
            setpoints | {key: study.profiles[key] for key in study.profiles.keys() & {TAPS}},
        )
        return planned.by_runpp(status) if every_step else planned.confirmed(planned.replay())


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
    """Draw days that are like those of the profiles, for the years ahead, and reduce them to a few with weights.

    These are the scenarios of `method="benders"`. `economics` sets the horizon, the growth and the discounting, and
    `battery` only the default horizon. The rest is as in `plan`. The net is not changed.
    """
    if not isinstance(scenarios, Scenarios):
        raise InputError(f"scenarios must be made with Scenarios(...), but is {scenarios!r}.")
    request = Request(
        net=net,
        profiles=profiles,
        prices=prices,
        battery=battery,
        economics=economics,
        step_hours=step_hours,
    )
    study = prepare(request)
    made = ScenarioMaker(without_regulation(study, "Scenarios have"), scenarios).make()
    return replace(made, notes=[*study.notes, *made.notes])


def method_settings(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method in BY_NAME:
        return BY_NAME[method]()
    raise InputError(
        f"method is {method!r}, but must be a settings object from pp_storage_planning.methods, "
        f"or one of these names: {listing(map(repr, BY_NAME))}."
    )


def planned(study: Study, method: Method, progress: Progress) -> Plan:
    decision = decided(method, study, progress)
    return _finish(
        study, decision, method, tuple(tap_hint(study) if len(decision.operator.sites) else ())
    )


def _finish(
    asked: Study, decision: Decision, method: Method | None, cautions: tuple[str, ...] = ()
) -> Plan:
    """The decision's own study may have other switch states, taps or margins than the one that was `asked`."""
    study, sites = decision.operator.study, decision.operator.sites
    result = assess(decision.operator)
    return Plan(
        sites=sites,
        setpoints=result.setpoints,
        energy_mwh=result.energy_mwh,
        costs=result.costs,
        validation=result.validation,
        unresolved_mwh=result.unresolved_mwh,
        curtailed_mwh=result.relief_mwh.get(CURTAILMENT, 0.0),
        lost_load_mwh=result.relief_mwh.get(LOST_LOAD, 0.0),
        gap=decision.gap if result.validation.ok else None,
        details=decision.details,
        notes=[
            *study.notes,
            *decision.notes,
            *cautions,
            *_outlook_notes(study.economics, method),
            *result.notes,
        ],
        method=None if method is None else method.name,
        battery=study.battery,
        economics=study.economics,
        limits=study.limits,
        siting=asked.siting,
        settings=method,
        step_hours=study.horizon.step_hours,
        versions=dict(versions()),
        _outline=Outline.of(asked.net, asked.grid),
        _cautions=cautions,
        _obstacles=obstacles(study, sites, result, decision.obstacles),
    )


def _outlook_notes(economics: Economics, method: Method | None) -> list[str]:
    given = [name for name in OUTLOOK if getattr(economics, name)]
    if given and not (method and method._looks_ahead):
        return [
            f"Economics.{listing(given)} had no effect: this plan is for the profiles' own year."
        ]
    if given:
        return [
            "The check and the yearly costs are for the profiles as given. Only the sizing looks further ahead."
        ]
    return []


def _hand_over(result: Plan, net: pandapowerNet | None) -> None:
    # Warn first: where warnings are errors, the net must stay as it was.
    if not result.validation.ok:
        text = " ".join([f"With this plan, {verdict(result).lower()}.", *shortfall(result)])
        warnings.warn(text, PlanningWarning, stacklevel=3)
    if net is not None:
        result._write_into(net)
