"""Finds the outages that no storage could hold, however large and wherever it stood.

Batteries only shift energy, and with unlimited ones the order of the steps does not matter. So the
steps are sorted by their load and averaged into a few levels, which can only make them easier.
If a battery at every bus cannot hold even those, the grid carries too little energy.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.formulations.storage import usable_share
from pp_storage_planning.grid.power_flow.limits import WHOLE_NET, is_violation
from pp_storage_planning.grid.power_flow.solver import blocks, is_unsolved
from pp_storage_planning.operation.controls import ControlSet
from pp_storage_planning.operation.dispatch import EarlyStop, solve_dispatch
from pp_storage_planning.operation.element_controls import Curtailment
from pp_storage_planning.operation.problem import DispatchProblem, FixedSizes
from pp_storage_planning.operation.timeline import Period, Timeline
from pp_storage_planning.solving.solvers import SolverError
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study

LEVEL_COUNT = 4
SAFE_MEAN_FACTOR = 1.2  # a grid that carries this many times its mean demand needs no solver
MAX_SITES = 150  # those with most demand; more would change the losses very little
SLACK_COST_FACTOR = 1e3
NOTABLE_SLACK_SHARE = 1e-3  # of the peak demand


def bottleneck(study: Study, case: Case) -> str:
    """The violation that would remain, as in "the overload of line 4", or else an empty text."""
    if study.options.economics.lost_load_cost_per_mwh is not None:
        return ""
    levels = _load_levels(case.without_infeed_caps())
    timeline = Timeline([levels], coarse=False)
    if _carries_more_than_its_mean(timeline):
        return ""
    problem = _with_unlimited_storage(study, levels, timeline)
    try:
        dispatch = solve_dispatch(problem, stop=EarlyStop(at_lasting_slack=True)).dispatch
    except SolverError:
        return ""  # that proves nothing, and the sizing will tell
    if dispatch.limit_slack_mw.sum() < NOTABLE_SLACK_SHARE * problem.unit_mw:
        return ""
    binding = dispatch.binding
    price_by_limit = np.bincount(binding.limit, binding.price_per_mw, minlength=1)
    limit = timeline.grid.limits.rows.iloc[price_by_limit.argmax()]
    where = "" if limit.element == WHOLE_NET else f" of {limit.element} {limit['index']}"
    return f"the {limit.kind}{where}"


def _load_levels(case: Case) -> Period:
    """The few steps that are left over are the highest, so leaving them out makes it easier."""
    step_blocks = blocks(case.grid, len(case.horizon))
    load_mw = np.concatenate([case.demand.at(steps).real.sum(axis=1) for steps in step_blocks])
    level_count = min(LEVEL_COUNT, len(load_mw))
    stride = len(load_mw) // level_count
    steps = np.argsort(load_mw, kind="stable")[: level_count * stride]
    return Period(case, steps, weight=0, stride=stride)


def _carries_more_than_its_mean(timeline: Timeline) -> bool:
    """Whether the limits hold with somewhat more than the mean demand."""
    mean_mva = timeline.demand_mva.mean(axis=0)
    demand_mva = np.tile(SAFE_MEAN_FACTOR * mean_mva, (len(timeline), 1))
    voltage_pu = timeline.grids.power_flow(demand_mva)
    is_exceeded = is_violation(timeline.grids.excess(demand_mva, voltage_pu))
    return not (is_exceeded.any() or is_unsolved(voltage_pu).any())


def _with_unlimited_storage(study: Study, levels: Period, timeline: Timeline) -> DispatchProblem:
    case = levels.case
    battery = study.options.battery
    has_reactive_power = battery.reactive_power or study.inverter_mva is not None
    battery = replace(battery, standby_percent=0, reactive_power=has_reactive_power)
    peak_mva: Floats = np.abs(timeline.demand_mva).max(axis=0)  # by node
    bus_nodes = np.unique(case.grid.node_of_bus)
    nodes = bus_nodes[np.argsort(-peak_mva[bus_nodes], kind="stable")[:MAX_SITES]]
    unit_mw = float(peak_mva.sum()) or 1.0
    sn_mva = np.full(len(nodes), unit_mw)
    max_e_mwh = sn_mva * timeline.intervals.hours.sum() / usable_share(battery)
    # Tap controllers would answer the batteries, so the voltages at these positions prove nothing.
    is_waived = timeline.grid.limits.is_voltage & (case.tap_control is not None)
    curtailment = Curtailment.available(
        study, [(case, levels.steps)], lambda by_case: levels.means(by_case[0])
    )
    return DispatchProblem(
        timeline=timeline,
        battery=battery,
        site_nodes=nodes,
        sizes=FixedSizes(sn_mva, max_e_mwh),
        controls=ControlSet((curtailment,), np.zeros((1, len(timeline))), case.grid.node_count),
        slack_cost_per_mw=np.full(len(timeline), SLACK_COST_FACTOR / unit_mw),
        margin_tolerances=0,
        unit_mw=unit_mw,
        cost_scale=1.0,
        solver=study.solver,
        has_cycle_limit=False,
        is_waived=np.broadcast_to(is_waived, timeline.excess.shape),
    )
