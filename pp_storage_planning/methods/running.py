"""Runs a method on a study, and lets the net's tap controllers answer what it decides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.demand import SET_VOLTAGES, TAPS
from pp_storage_planning.grid.power_flow.limits import KINDS, TOLERANCE
from pp_storage_planning.grid.working_copy import in_service, slack_gens, working_copy
from pp_storage_planning.methods.base import Decision, Method
from pp_storage_planning.operation.assessment import planned_grid
from pp_storage_planning.operation.operator import Operator
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import listing

ROUNDS, ROUNDS_WITHOUT_MARGIN = 7, 2
MORE_MARGIN = 1.5  # times what was still missed
AT_FIXED_TAPS = "The method sized for the taps at their usual positions. In the check, the net's controllers move them."


def decided(method: Method, study: Study, progress: Progress) -> Decision:
    if method._models_regulation:
        return with_moving_taps(study, lambda each: method._decide(each, progress))
    fixed = without_regulation(study, f"The equations of {method.name} have")
    if fixed is study:
        return method._decide(study, progress)
    if getattr(method, "switching", False):
        raise InputError(
            "Switching cannot be planned while tap controllers act. Take them out of service."
        )
    first = method._decide(fixed, progress)
    first = replace(first, notes=(*first.notes, AT_FIXED_TAPS))
    return with_moving_taps(
        study, lambda each: replace(first, operator=Operator(each, first.operator.sites, progress))
    )


def without_regulation(study: Study, subject: str) -> Study:
    """With controlled taps fixed at their median. Whatever else sets a voltage is refused."""
    net = study.net
    holders = {
        "gen": in_service(net.gen).index.difference(slack_gens(net).index),
        "xward": in_service(net.xward).index,
    }
    names = [f"{element} {listing(labels)}" for element, labels in holders.items() if len(labels)]
    names += [
        f"the profile of {element}.{column}"
        for element, column in SET_VOLTAGES
        if (element, column) in study.profiles
    ]
    if len(study.grid.held) or len(study.grid.dialled) or len(holders["gen"]):
        raise InputError(
            f"{subject} no voltage that is set, except a slack's constant one, and so no place for {listing(names)}. "
            "least_cost takes this net."
        )
    return replace(at_usual_taps(study), unswitched=None) if study.tap_control else study


def at_usual_taps(study: Study) -> Study:
    net, usual = (
        working_copy(study.net),
        study.profiles[TAPS].quantile(0.5, interpolation="nearest"),
    )
    net.trafo["tap_pos"] = usual.reindex(net.trafo.index).fillna(net.trafo.tap_pos.astype(float))
    return study.with_net(net)


def with_moving_taps(study: Study, decide: Callable[[Study], Decision]) -> Decision:
    """Decide for given taps, see where the controllers then put them, and repeat until the limits hold with those."""
    if study.tap_control is None:
        return decide(study)
    assumed, margins, tries = study, np.zeros(len(KINDS)), []
    for done in range(1, ROUNDS + 1):
        decision = decide(assumed)
        real = decision.operator.replayed_on(
            study.following_taps(planned_grid(decision.operator).demand)
        )
        after, had_held = planned_grid(real).replay(), decision.operator.whole.holds
        obstacles = (
            decision.obstacles + ("the tap controllers, which answer each new plan",) * had_held
        )
        tries.append(
            (
                after.broken.sum(),
                done,
                replace(_with_margin(decision, margins), operator=real, obstacles=obstacles),
            )
        )
        if not after.broken.any() or not had_held:
            break
        if done >= ROUNDS_WITHOUT_MARGIN:
            margins = margins + MORE_MARGIN * np.nan_to_num(
                after.worst_excess, nan=0, neginf=0
            ).max(axis=0).clip(0)
        assumed = real.study.tightened(margins)
    return min(tries)[-1]


def _with_margin(decision: Decision, margins: np.ndarray) -> Decision:
    if not margins.any():
        return decision
    kept = [
        f"{margin * TOLERANCE[kind]:.2g} {'points' if kind == KINDS[-1] else 'pu'} against {kind}"
        for kind, margin in zip(KINDS, margins, strict=True)
        if margin
    ]
    note = f"The tap controllers answer the plan, so it keeps a margin of {listing(kept)}, and may not be the cheapest."
    return replace(decision, gap=None, notes=(*decision.notes, note))
