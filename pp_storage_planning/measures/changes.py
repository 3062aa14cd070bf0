"""Changes to a net's tables, and trials of them on the few steps that matter most."""

from __future__ import annotations

from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Ints
from pp_storage_planning.grid.demand import TAPS
from pp_storage_planning.grid.replay import Replay
from pp_storage_planning.grid.working_copy import working_copy
from pp_storage_planning.study.study import Study

Changes = dict[tuple[str, int, str], Any]  # the new value for an element, its label and a column
STEPS_PER_KIND, MOST_LIMITS = 4, 40


def write_changes(net: pandapowerNet, changes: Changes) -> None:
    """Into new tables, so that a net which shares the old ones keeps them."""
    tables = {element: net[element].copy() for element, _, _ in changes}
    for (element, label, column), value in changes.items():
        if isinstance(value, str):
            tables[element][column] = (
                tables[element].reindex(columns=[column])[column].astype(object)
            )
        tables[element].at[label, column] = value
    dict.update(net, tables)


def changed(study: Study, changes: Changes, *, is_trial: bool = False) -> Study:
    """In a trial, controlled taps keep the positions that they had."""
    if not changes:
        return study
    net = working_copy(study.net)
    write_changes(net, changes)
    other = study.with_net(net, is_trial=is_trial)
    if study.tap_control is None:
        return other
    return other.with_taps(study.profiles[TAPS]) if is_trial else other.with_tap_control()


def telling_steps(run: Replay) -> Ints:
    """The closest to each kind of limit, the worst of the worst limits, and some without a power flow."""
    closest = np.argsort(-np.nan_to_num(run.worst_excess, nan=-np.inf), axis=0, kind="stable")[
        :STEPS_PER_KIND
    ]
    worst = run.violations.max(axis=0).toarray().ravel()
    limits = np.argsort(-worst, kind="stable")[: np.count_nonzero(worst)]
    of_limits = (
        list(dict.fromkeys(np.ravel(run.violations.argmax(axis=0))[limits].tolist()))
        if len(limits)
        else []
    )
    return np.unique(
        [
            *closest.ravel(),
            *of_limits[:MOST_LIMITS],
            *spread(np.flatnonzero(run.unsolved), STEPS_PER_KIND),
        ]
    )


def spread(steps: Ints, count: int) -> Ints:
    return steps[np.linspace(0, len(steps) - 1, min(count, len(steps))).astype(int)]
