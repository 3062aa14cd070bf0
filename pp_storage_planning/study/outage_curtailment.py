"""Curtails the sgens during an outage, wherever that removes a violation.

That curtailment has no price and needs no foresight, so it comes before any battery, and takes no
solver. At each step with a violation, the sgens with most effect on it are turned down first, and a
power flow checks the result. What is left is for the batteries.
"""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.grid.demand import NO_NODE, STEPS_AT_ONCE, InfeedCaps
from pp_storage_planning.grid.replay import Replay
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.violation_gradients import linearised_at_worst

MAX_ROUNDS = 8
# A round aims beyond the limit, so that the error of the linear model seldom takes another.
OVERSHOOT = 1.1  # times the excess
MARGIN_TOLERANCES = 20  # 0.0002 pu, or 0.2 points of loading
MIN_EFFECT_SHARE = 0.02  # of that of the most effective node: an sgen with less is left alone
KEPT_WITHOUT_POWER_FLOW = (0.5, 0.0)  # shares of all infeed, tried in turn
MAX_TAP_ROUNDS = 5
MARGIN_GROWTH = 4  # each time that the taps have undone the curtailment


def with_curtailment(case: Case) -> Case:
    """The case with its sgens curtailed, and with its tap controllers' answer to that."""
    for tap_round in range(MAX_TAP_ROUNDS):
        curtailed = _at_given_taps(case, MARGIN_TOLERANCES * MARGIN_GROWTH**tap_round)
        if curtailed is case or case.tap_control is None:
            return curtailed
        positions = case.tap_control.positions(
            curtailed.grids, curtailed.demand, case.horizon.labels
        )
        case = curtailed.with_controlled_taps(positions)
    return case


def _at_given_taps(case: Case, margin_tolerances: float) -> Case:
    """The same case, and no copy, if curtailment helps at no step."""
    if not len(case.net.sgen):
        return case
    for share in KEPT_WITHOUT_POWER_FLOW:
        steps: Ints = np.flatnonzero(case.without_batteries.unsolved)
        if len(steps):
            case, _ = _where_it_helps(case, steps, np.full((len(steps), 1), share))

    base = case.without_batteries
    steps = np.flatnonzero(base.violated & ~base.unsolved)
    for _ in range(MAX_ROUNDS):
        if not len(steps):
            break
        chunks = np.split(steps, range(STEPS_AT_ONCE, len(steps), STEPS_AT_ONCE))
        kept_share = np.vstack([_kept_share(case, chunk, margin_tolerances) for chunk in chunks])
        is_cut = (kept_share < 1).any(axis=1)
        if not is_cut.any():
            break
        case, helped_steps = _where_it_helps(case, steps[is_cut], kept_share[is_cut])
        steps = helped_steps[case.without_batteries.violated[helped_steps]]
    return case


def _where_it_helps(case: Case, steps: Ints, kept_share: Floats) -> tuple[Case, Ints]:
    """Keep only this share of the infeed, at those of `steps` where it lessens the violations."""
    p_mw = case.demand.delivered_mva("sgen", case.demand.table_mva("sgen", steps)).real
    max_p_mw = np.where((kept_share < 1) & (p_mw > 0), kept_share * p_mw, np.inf)
    trial = case.with_infeed_caps(InfeedCaps(steps, max_p_mw))
    before = case.without_batteries
    after = trial.replay_at(steps)
    helps = _summed_excess(after) < _summed_excess(before)[steps]
    if not helps.any():
        return case, steps[helps]
    curtailed = case.with_infeed_caps(InfeedCaps(steps[helps], max_p_mw[helps]))
    return curtailed.with_known_replay(before.updated(steps[helps], after.at(helps))), steps[helps]


def _summed_excess(result: Replay) -> Floats:
    """By step. It is infinite without a power flow."""
    return np.where(result.unsolved, np.inf, result.violations.sum(axis=1))


def _kept_share(case: Case, steps: Ints, margin_tolerances: float) -> Floats:
    """Step by sgen: the share of its infeed with which the linearised limits hold."""
    by_limit = case.without_batteries.violations[steps].tocsc()
    worst_excess = by_limit.max(axis=0).toarray().ravel()
    limits = np.argsort(-worst_excess, kind="stable")[: np.count_nonzero(worst_excess)]
    excess = by_limit[:, limits].toarray()  # step by limit
    gradients, _, is_reversed = linearised_at_worst(case, steps, limits, excess)

    nodes = case.demand.nodes["sgen"]
    relief_per_mw = -gradients.real[:, nodes] * (nodes != NO_NODE)  # limit by sgen
    min_relief_per_mw = MIN_EFFECT_SHARE * np.abs(gradients.real).max(axis=1)
    infeed_mw = np.maximum(-case.demand.consumption_mva("sgen", steps).real, 0)
    cut_mw = np.zeros(infeed_mw.shape)
    for limit in range(len(limits)):
        for sign, has_direction in ((1, ~is_reversed), (-1, is_reversed)):
            rows = np.flatnonzero((excess[:, limit] > 0) & has_direction[:, limit])
            if not len(rows):
                continue
            relief = sign * relief_per_mw[limit]
            need = OVERSHOOT * excess[rows, limit] + margin_tolerances - (cut_mw @ relief)[rows]
            helpful_count = np.count_nonzero(relief > min_relief_per_mw[limit])
            sgens = np.argsort(-relief, kind="stable")[:helpful_count]
            cells = np.ix_(rows[need > 0], sgens)
            available = (infeed_mw[cells] - cut_mw[cells]) * relief[sgens]
            by_better_sgens = np.cumsum(available, axis=1) - available
            used = np.clip(need[need > 0, None] - by_better_sgens, 0, available)
            cut_mw[cells] += used / relief[sgens]
    cut_share = np.divide(cut_mw, infeed_mw, out=np.zeros(cut_mw.shape), where=infeed_mw > 0)
    return np.maximum(1 - cut_share, 0)
