"""Changes to a net's tables, and trials of them on the few steps that matter most."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Ints
from pp_storage_planning.grid.demand import TAPS
from pp_storage_planning.grid.replay import Replay
from pp_storage_planning.grid.working_copy import working_copy
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.outage_curtailment import with_curtailment

Changes = dict[tuple[str, int, str], Any]  # the new value for a table, a label and a column
STEPS_PER_KIND = 4
MAX_WORST_STEPS = 40


def write_changes(net: pandapowerNet, changes: Changes) -> None:
    """Write into new tables, so that a net which shares the old ones keeps them."""
    tables = {element: net[element].copy() for element, _, _ in changes}
    for (element, label, column), value in changes.items():
        table = tables[element]
        if isinstance(value, str):  # the column may be missing, or hold only NaN
            table[column] = table.reindex(columns=[column])[column].astype(object)
        table.at[label, column] = value
    dict.update(net, tables)


def with_changes(case: Case, changes: Changes, *, is_trial: bool = False) -> Case:
    """The case on the changed net. In a trial, taps and curtailment stay as they were."""
    if not changes:
        return case
    net = working_copy(case.net)
    write_changes(net, changes)
    changed = case.with_net(net, is_trial=is_trial)
    if case.tap_control is not None:
        taps = case.grid_setpoints[TAPS]
        changed = changed.with_taps(taps) if is_trial else changed.with_tap_control()
    if case.outage is None:
        return changed
    return (
        changed.with_infeed_caps(case.demand.infeed_caps) if is_trial else with_curtailment(changed)
    )


def trial_steps(replay: Replay) -> Ints:
    """The steps on which to try a change before the whole horizon is replayed.

    They are the closest to each kind of limit, the worst step of each of the worst limits, and a
    few without a power flow.
    """
    closest = replay.closest_steps(STEPS_PER_KIND).ravel()
    unsolved = evenly_spaced(np.flatnonzero(replay.unsolved), STEPS_PER_KIND)
    return np.unique([*closest, *_worst_steps(replay)[:MAX_WORST_STEPS], *unsolved])


def with_changes_in_all(cases: Sequence[Case], changes: Changes) -> list[Case]:
    return [with_changes(case, changes) for case in cases]


def violated_step_count(cases: Sequence[Case]) -> int:
    """In all cases together, without batteries."""
    return sum(int(case.without_batteries.violated.sum()) for case in cases)


def evenly_spaced(steps: Ints, count: int) -> Ints:
    """A sample of at most `count` of these steps, from the first to the last."""
    return steps[np.linspace(0, len(steps) - 1, min(count, len(steps))).astype(int)]


def _worst_steps(replay: Replay) -> list[int]:
    """The worst step of each violated limit, with the worst limits first and no step twice."""
    worst_excess = replay.violations.max(axis=0).toarray().ravel()
    limits = np.argsort(-worst_excess, kind="stable")[: np.count_nonzero(worst_excess)]
    if not len(limits):
        return []
    steps = np.ravel(replay.violations.argmax(axis=0))[limits]
    return list(dict.fromkeys(steps.tolist()))
