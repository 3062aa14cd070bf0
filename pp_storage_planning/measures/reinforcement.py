"""Strengthens lines and transformers until the limits hold, then takes back whatever is not needed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.grid.demand import TAPS
from pp_storage_planning.grid.power_flow.limits import UNDERVOLTAGE
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.sensitivities import (
    along,
    reading_gradients,
    solvable_point,
)
from pp_storage_planning.grid.power_flow.solver import power_flow
from pp_storage_planning.measures.catalogue import COLUMNS, Upgrade, upgrades
from pp_storage_planning.measures.changes import Changes, changed, telling_steps
from pp_storage_planning.study.study import Study

MAX_ROUNDS, MAX_ADDITIONS = 8, 40
LEAST_HELP = 0.002  # of a violation
UNSOLVED_EXCESS = 1e4

Branch = tuple[str, int]
Levels = dict[Branch, int]  # the place on each one's ladder of upgrades


@dataclass(frozen=True)
class _Trial:
    grid: Grid
    demand: Complexes
    voltage: Complexes
    excess: Floats

    @property
    def holds(self) -> bool:
        return not (self.excess > 1).any()


def joined(chosen: list[Upgrade]) -> Changes:
    return {key: value for each in chosen for key, value in each.changes.items()}


class Reinforcement:
    def __init__(self, study: Study) -> None:
        self._study, self._steps = study, telling_steps(study.base)
        self._ladders: dict[Branch, list[Upgrade]] = {}

    def find(self) -> tuple[list[Upgrade], Study]:
        levels: Levels = {}
        for _ in range(MAX_ROUNDS):
            levels, holds = self._strengthened(levels)
            levels = self._pruned(levels) if holds else levels
            result = changed(self._study, joined(self._chosen(levels)))
            new = np.setdiff1d(telling_steps(result.base), self._steps)
            if not holds or not result.base.broken.any() or not (len(new) or result.tap_control):
                break
            self._steps = np.union1d(self._steps, new)
            if result.tap_control:
                self._study = self._study.with_taps(result.profiles[TAPS])
        return self._chosen(levels), result

    def _ladder(self, branch: Branch) -> list[Upgrade]:
        if branch not in self._ladders:
            self._ladders[branch] = upgrades(
                self._study.net, self._study.economics.upgrades, *branch
            )
        return self._ladders[branch]

    def _chosen(self, levels: Levels) -> list[Upgrade]:
        return [self._ladder(branch)[level] for branch, level in sorted(levels.items()) if level]

    def _try(self, levels: Levels) -> _Trial:
        study = changed(self._study, joined(self._chosen(levels)), is_trial=True)
        grid, demand = study.grid, study.demand.at(self._steps)
        voltage = power_flow(grid, demand)
        unsolved, low = np.isnan(voltage[:, 0]), grid.limits.of_kind[UNDERVOLTAGE]
        demand, voltage = solvable_point(grid, demand, voltage)
        excess = grid.limits.excess(grid.limits.readings(voltage))
        excess[unsolved, low.start + excess[unsolved, low].argmax(axis=1)] = UNSOLVED_EXCESS
        return _Trial(grid, demand, voltage, excess)

    def _strengthened(self, levels: Levels) -> tuple[Levels, bool]:
        for _ in range(MAX_ADDITIONS):
            if (trial := self._try(levels)).holds:
                return levels, True
            if not (
                more := self._for_overloads(trial, levels) or self._for_voltages(trial, levels)
            ):
                break
            levels = levels | more
        return levels, False

    def _for_overloads(self, trial: _Trial, levels: Levels) -> Levels:
        limits, worst, more = trial.grid.limits, trial.excess.max(axis=0), dict[Branch, int]()
        for row in np.flatnonzero(
            limits.is_current & (worst > 1) & limits.rows.element.isin(list(COLUMNS))
        ):
            branch = limits.rows.element[row], int(limits.rows["index"][row])
            ladder, level = self._ladder(branch), levels.get(branch, 0)
            needed = ladder[level].strength * (
                1 + worst[row] / limits.scale[row] / limits.bound[row]
            )
            enough = next(
                (place for place, each in enumerate(ladder) if each.strength >= needed),
                len(ladder) - 1,
            )
            if enough > level:
                more[branch] = max(enough, more.get(branch, 0))
        return more

    def _for_voltages(self, trial: _Trial, levels: Levels) -> Levels:
        """One rung each for the branches that do most for their cost, until the sensitivities say that it is enough."""
        limits = trial.grid.limits
        rows = np.flatnonzero(
            limits.peaks(trial.excess.max(axis=0, keepdims=True), 1)[0] & ~limits.is_current
        )
        steps = trial.excess[:, rows].argmax(axis=0)
        left, shares, offers = trial.excess[steps, rows], self._shares(trial, steps, rows), {}
        for place in np.flatnonzero((shares > LEAST_HELP * left[:, None]).any(axis=0)):
            branch = trial.grid.branches.element[place], int(trial.grid.branches.label[place])
            level = levels.get(branch, 0)
            if branch[0] in COLUMNS and len(rungs := self._ladder(branch)[level : level + 2]) == 2:
                gain = shares[:, place] * (1 - rungs[0].strength / rungs[1].strength)
                offers[branch] = gain, max(rungs[1].capital - rungs[0].capital, 1e-9)
        more: Levels = {}
        while offers and (left > 0).any():
            merits = {
                branch: np.minimum(gain, left)[left > 0].sum() / cost
                for branch, (gain, cost) in offers.items()
            }
            if merits[best := max(merits, key=merits.__getitem__)] <= 0:
                break
            left, more[best] = left - offers.pop(best)[0], levels.get(best, 0) + 1
        return more

    @staticmethod
    def _shares(trial: _Trial, steps: Ints, rows: Ints) -> Floats:
        """Row by branch: how much of the excess comes from the drop over that branch."""
        grid, voltage = trial.grid, trial.voltage[steps]
        _, gradient = reading_gradients(
            grid, steps, rows, demand=trial.demand, voltage=trial.voltage
        )
        start, end = grid.branches.ends.T
        flow = voltage[:, end] * np.conj(
            (voltage[:, start] / grid.branches.ratio - voltage[:, end]) / grid.branches.impedance
        )
        return along(gradient[:, end] - gradient[:, start], flow) * grid.limits.scale[rows, None]

    def _pruned(self, levels: Levels) -> Levels:
        """One rung down at a time, the dearest first, until every branch has failed to give one since the last did."""
        queue = sorted(levels, key=lambda branch: -self._ladder(branch)[levels[branch]].capital)
        failed: list[Branch] = []
        while queue:
            if not levels[branch := queue.pop(0)]:
                continue
            if self._try(lower := levels | {branch: levels[branch] - 1}).holds:
                levels, queue, failed = lower, [branch, *queue, *failed], []
            else:
                failed.append(branch)
        return levels
