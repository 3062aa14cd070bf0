"""Tries changes on the few steps that matter most, before the whole horizon is replayed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.grid.demand import TAPS
from pp_storage_planning.grid.power_flow.limits import UNDERVOLTAGE, is_violation
from pp_storage_planning.grid.power_flow.solver import is_unsolved
from pp_storage_planning.grid.power_flow.states import GridStates
from pp_storage_planning.grid.replay import Replay
from pp_storage_planning.grid.tap_changers import branch_of
from pp_storage_planning.measures.changes import Changes, with_changes
from pp_storage_planning.solving.deadline import Deadline
from pp_storage_planning.study.case import Case

STEPS_PER_KIND = 4
MAX_WORST_STEPS = 40
UNSOLVED_EXCESS = 1e4  # tolerances of undervoltage that a step without a power flow counts as


@dataclass(frozen=True)
class Trial:
    """The power flow of some steps on one topology. Arrays are by those steps."""

    grids: GridStates
    demand_mva: Complexes
    voltage_pu: Complexes
    excess: Floats

    @classmethod
    def of(cls, grids: GridStates, demand_mva: Complexes) -> Trial:
        voltage_pu = grids.power_flow(demand_mva)
        unsolved = is_unsolved(voltage_pu)
        demand_mva, voltage_pu = grids.solvable_point(demand_mva, voltage_pu)
        excess = grids.excess(demand_mva, voltage_pu)
        lower_limits = grids.most_frequent.limits.of_kind[UNDERVOLTAGE]
        if unsolved.any():
            weakest = lower_limits.start + excess[unsolved, lower_limits].argmax(axis=1)
            excess[unsolved, weakest] = UNSOLVED_EXCESS
        return cls(grids, demand_mva, voltage_pu, excess)

    @property
    def holds(self) -> bool:
        return not is_violation(self.excess).any()


class TrialSteps:
    """The steps of some cases on which a search tries its choices. It adds more as it goes.

    Attributes:
        cases: Those of the intact grid, and then any with an outage.
        steps: For each case: those of a trial.
    """

    def __init__(self, cases: Sequence[Case], deadline: Deadline) -> None:
        self.cases = list(cases)
        self.steps = [np.zeros(0, int) for _ in cases]
        self._deadline = deadline
        self.add_worst_of(cases)

    def add_worst_of(self, cases: Sequence[Case]) -> bool:
        """Add steps of the main case and of the worst case for each limit. Say if any was new."""
        replays = [case.without_batteries for case in cases]
        worst_excess = pd.concat([case.worst_violations for case in cases], axis=1)
        worst_cases = worst_excess.fillna(0).to_numpy(float).argmax(axis=1)  # by limit
        unsolved_cases = [number for number, each in enumerate(replays) if each.unsolved.any()]
        return self.add({number: replays[number] for number in {0, *worst_cases, *unsolved_cases}})

    def add(self, replay_by_case: dict[int, Replay]) -> bool:
        """Add the critical steps of these replays. Say if any was new."""
        count_before = sum(map(len, self.steps))
        for number, replay in replay_by_case.items():
            self.steps[number] = np.union1d(self.steps[number], trial_steps(replay))
        return sum(map(len, self.steps)) > count_before

    def learn_from(self, changed_cases: Sequence[Case]) -> bool:
        """Take over the worst steps and the controlled taps of a choice that failed on the horizon.

        Say whether the trials may now differ.
        """
        has_new_steps = self.add_worst_of(changed_cases)
        if not changed_cases[0].tap_control:
            return has_new_steps
        self.cases = [
            case.with_taps(changed.grid_setpoints[TAPS]) if changed.tap_control else case
            for case, changed in zip(self.cases, changed_cases, strict=True)
        ]
        return True

    def on_each_topology(self, changes: Changes) -> Iterator[tuple[GridStates, Complexes]]:
        """The grids and the demand at the steps: for the intact grid, and then for each outage."""
        with_steps = [each for each in zip(self.cases, self.steps, strict=True) if len(each[1])]
        for _, same_topology in groupby(with_steps, key=lambda each: each[0].outage):
            self._deadline.check()
            changed = [
                (with_changes(case, changes, is_trial=True), steps) for case, steps in same_topology
            ]
            grids = GridStates.joined([case.grids[steps] for case, steps in changed])
            yield grids, np.concatenate([case.demand.at(steps) for case, steps in changed])

    def run(self, changes: Changes) -> Iterator[Trial]:
        return (Trial.of(*each) for each in self.on_each_topology(changes))


def trial_steps(replay: Replay) -> Ints:
    """The steps on which to try a change before the whole horizon is replayed.

    They are the closest to each kind of limit, the worst step of each of the worst limits, and a
    few without a power flow.
    """
    closest = replay.closest_steps(STEPS_PER_KIND).ravel()
    unsolved = evenly_spaced(np.flatnonzero(replay.unsolved), STEPS_PER_KIND)
    return np.unique([*closest, *_worst_steps(replay)[:MAX_WORST_STEPS], *unsolved])


def evenly_spaced(steps: Ints, count: int) -> Ints:
    """A sample of at most `count` of these steps, from the first to the last."""
    return steps[np.linspace(0, len(steps) - 1, min(count, len(steps))).astype(int)]


def with_movable_taps(case: Case, changes: Changes, start: pd.Series) -> Case:
    """The changed case, in which the taps of `start`, and then the controlled ones, can be set."""
    index = case.horizon.index
    start = start[start.index.isin(branch_of(case.grid, "trafo").index)]
    searched = pd.DataFrame(np.tile(start, (len(index), 1)), index, start.index)
    controlled = case.grid_setpoints.get(TAPS, pd.DataFrame(index=index))
    changed = with_changes(case, changes, is_trial=True)
    positions = pd.concat([searched, controlled], axis=1)
    return changed.with_taps(positions) if len(positions.columns) else changed


def at_tap_positions(grids: GridStates, positions: pd.Series) -> GridStates:
    """The grids with some of their movable taps at these positions, which are by label."""
    taps = grids.regulation.taps
    if taps is None:  # an outage may have left no transformer with a tap
        return grids
    searched = positions.reindex(taps.changers.labels).to_numpy(float)
    values = np.where(np.isnan(searched), taps.values, searched)
    return grids.with_regulation(taps=taps.with_values(values))


def _worst_steps(replay: Replay) -> list[int]:
    """The worst step of each violated limit, with the worst limits first and no step twice."""
    worst_excess = replay.violations.max(axis=0).toarray().ravel()
    limits = np.argsort(-worst_excess, kind="stable")[: np.count_nonzero(worst_excess)]
    if not len(limits):
        return []
    steps = np.ravel(replay.violations.argmax(axis=0))[limits]
    return list(dict.fromkeys(steps.tolist()))
