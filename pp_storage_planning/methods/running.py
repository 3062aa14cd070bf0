"""Runs a method on a study, and lets the net's tap controllers react to what it decides.

A method sizes for given tap positions. But its batteries change the voltages, so the controllers
then choose other positions, with which the limits may no longer hold. The two therefore take turns.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.demand import SET_VOLTAGES, TAPS
from pp_storage_planning.grid.power_flow.limits import KINDS, OVERLOAD, TOLERANCE
from pp_storage_planning.grid.replay import Replay
from pp_storage_planning.grid.working_copy import in_service, slack_gens, working_copy
from pp_storage_planning.methods.base import Decision, Method
from pp_storage_planning.operation.assessment import planned_grid
from pp_storage_planning.operation.operator import Operator
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import listing

MAX_ROUNDS = 7
ROUNDS_WITHOUT_MARGIN = 2
MARGIN_PER_EXCESS = 1.5  # each later round narrows the limits by this much of what was left over
AT_FIXED_TAPS = (
    "The method sized for the taps at their usual positions. "
    "In the check, the net's controllers move them."
)
TAPS_IN_THE_WAY = "the tap controllers, which react to each new plan"


def run_method(method: Method, study: Study, progress: Progress) -> Decision:
    """The method's decision, operated with the taps where the net's controllers put them."""
    if method._models_regulation:
        return with_moving_taps(study, lambda assumed: method._decide(assumed, progress))

    at_fixed_taps = without_regulation(study, f"The equations of {method.name} have")
    if not _has_tap_control(study):
        return method._decide(study, progress)
    if getattr(method, "switching", False):
        raise InputError(
            "Switching cannot be planned while tap controllers act. Take them out of service."
        )
    decision = method._decide(at_fixed_taps, progress)
    decision = replace(decision, notes=(*decision.notes, AT_FIXED_TAPS))

    def operate_the_same_batteries(assumed: Study) -> Decision:
        return replace(decision, operator=Operator(assumed, decision.operator.sites, progress))

    return with_moving_taps(study, operate_the_same_batteries)


def without_regulation(study: Study, subject: str) -> Study:
    """The study with controlled taps fixed at their median position.

    Raises:
        InputError: If anything else sets a voltage. The message begins with `subject`.
    """
    for case in study.cases:
        _refuse_voltage_setpoints(case, subject)
    return study.with_cases(map(_at_median_taps, study.cases))


def with_moving_taps(study: Study, decide: Callable[[Study], Decision]) -> Decision:
    """Decide for given taps, see where the controllers then put them, and repeat until that holds.

    If it never does, the round with the fewest violations is returned.
    """
    if not _has_tap_control(study):
        return decide(study)

    assumed = study
    margins = np.zeros(len(KINDS))  # in tolerances, by kind of limit
    decisions = []
    violated_steps = []
    for round_number in range(1, MAX_ROUNDS + 1):
        decision = decide(assumed)
        held_at_assumed_taps = decision.operator.holds
        operator = _with_resulting_taps(study, decision.operator)
        replays = [planned_grid(in_case).replay() for in_case in operator.by_case]

        decision = replace(_noting_margins(decision, margins), operator=operator)
        if held_at_assumed_taps:
            decision = replace(decision, obstacles=(*decision.obstacles, TAPS_IN_THE_WAY))
        decisions.append(decision)
        violated_steps.append(sum(int(replay.violated.sum()) for replay in replays))
        if not violated_steps[-1] or not held_at_assumed_taps:
            break

        if round_number >= ROUNDS_WITHOUT_MARGIN:
            margins = margins + MARGIN_PER_EXCESS * _worst_excess(replays)
        assumed = study.with_cases(case.tightened(margins) for case in operator.study.cases)
    return decisions[int(np.argmin(violated_steps))]


def _has_tap_control(study: Study) -> bool:
    return any(case.tap_control is not None for case in study.cases)


def _refuse_voltage_setpoints(case: Case, subject: str) -> None:
    net = case.net
    gens = in_service(net.gen).index.difference(slack_gens(net).index)
    if not (len(gens) or len(case.grid.voltage_controlled_nodes) or case.grids.regulation.voltages):
        return
    labels_by_table = {"gen": gens, "xward": in_service(net.xward).index}
    names = [
        f"{table} {listing(labels)}" for table, labels in labels_by_table.items() if len(labels)
    ]
    names += [
        f"the profile of {table}.{column}"
        for table, column in SET_VOLTAGES
        if (table, column) in case.profiles
    ]
    raise InputError(
        f"{subject} no voltage that is set, except a slack's constant one, and so no place for "
        f"{listing(names)}. least_cost takes this net."
    )


def _at_median_taps(case: Case) -> Case:
    if case.tap_control is None:
        return case
    net = working_copy(case.net)
    median = case.grid_setpoints[TAPS].quantile(0.5, interpolation="nearest")
    net.trafo["tap_pos"] = median.reindex(net.trafo.index).fillna(net.trafo.tap_pos.astype(float))
    return case.with_net(net)


def _with_resulting_taps(study: Study, operator: Operator) -> Operator:
    """The same dispatch under the study's true limits, with the taps that it brings about."""
    cases = [
        case.following_taps(planned_grid(in_case).demand)
        for case, in_case in zip(study.cases, operator.by_case, strict=True)
    ]
    return operator.replayed_on(study.with_cases(cases))


def _worst_excess(replays: list[Replay]) -> Floats:
    """By kind of limit: the most tolerances by which any step lies beyond it, or 0."""
    excess = np.concatenate([replay.worst_excess for replay in replays])  # step by kind
    return np.nan_to_num(excess, nan=0, neginf=0).max(axis=0).clip(0)


def _noting_margins(decision: Decision, margins: Floats) -> Decision:
    """A decision that was made for narrower limits says so, and claims no gap."""
    if not margins.any():
        return decision
    phrases = []
    for kind, margin in zip(KINDS, margins, strict=True):
        if margin:
            unit = "points" if kind == OVERLOAD else "pu"
            phrases.append(f"{margin * TOLERANCE[kind]:.2g} {unit} against {kind}")
    note = (
        f"The tap controllers react to the plan, so it keeps a margin of {listing(phrases)}, "
        "and may not be the cheapest."
    )
    return replace(decision, gap=None, notes=(*decision.notes, note))
