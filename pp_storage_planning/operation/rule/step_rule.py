"""The rule at one step, for any number of steps at once.

1. The batteries do the least that keeps the limits, as far as their rating and charge allow.
2. From there they move towards the power that they want, as far as the limits allow. One that
   the grid needs to go the other way is on duty. It does more only to make up for the slight effect
   of a move far away, so that days of congestion on one feeder do not tie down the others.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.operation.rule.batteries import Batteries, Course, Range
from pp_storage_planning.operation.rule.limit_keeping import TRIGGER, Task, keep_limits
from pp_storage_planning.study.case import Case

SAME_POWER_SHARE = 1e-6  # of the rating
SLIGHT_EFFECT = 0.1  # of that of the most effective battery
FAR_RATINGS = 1.1  # how far out the point lies that draws a moving battery


@dataclass(frozen=True)
class Answer:
    """What the rule does. The arrays are step by site, or by step.

    Attributes:
        power_mva: P + jQ, positive when drawn.
        holds: Whether all limits then hold.
        need_mw: What the grid needs of batteries that are never empty or full.
        is_too_weak: Whether not even those would hold the limits.
        grid_range_mw: What the grid leaves to each battery, as far as this answer shows.
        wants_rest: Whether the battery wanted to rest, so that the answer shows little of that.
    """

    power_mva: Complexes
    holds: Bools
    need_mw: Floats
    is_too_weak: Bools
    grid_range_mw: Range
    wants_rest: Bools


class _Moves(NamedTuple):
    """How the batteries may leave the power that the grid needs of them."""

    is_possible: Bools  # by step: whether any battery can
    allowed_mw: Range  # step by site
    heading_mw: Floats  # step by site: the power that each is drawn to


class StepRule:
    """The rule at some steps of a case. It solves a step again only if its answer may change."""

    def __init__(self, case: Case, batteries: Batteries, steps: Ints) -> None:
        self.case = case
        self.batteries = batteries
        self._steps = steps
        self._rest_mw = np.tile(batteries.standby_mw, (len(steps), 1))
        rating_mw = np.tile(batteries.sn_mva, (len(steps), 1))
        self.rating_mw = Range(-rating_mw, rating_mw)
        self._tolerance_mw = SAME_POWER_SHARE * batteries.sn_mva
        self._need = _Solutions(self.rating_mw, self._rest_mw)
        self._need_within_charge = _Solutions(self.rating_mw, self._rest_mw)
        self._move = _Solutions(self.rating_mw, self._rest_mw)

    @classmethod
    def for_horizon(cls, case: Case, batteries: Batteries) -> StepRule:
        """At all steps. The base case shows at which of them the grid needs nothing."""
        rule = cls(case, batteries, np.arange(len(case.horizon)))
        if not batteries.standby_mw.any():
            rule._need.is_known[:] = case.without_batteries.highest_excess <= TRIGGER
        return rule

    def on(self, case: Case, has_changed: Bools) -> StepRule:
        """The rule in a case that differs at only some steps."""
        rule = copy.copy(self)
        rule.case = case
        rule._need = self._need.without(has_changed)
        rule._need_within_charge = self._need_within_charge.without(has_changed)
        rule._move = self._move.without(has_changed)
        return rule

    def with_shares(self, shares: Floats) -> StepRule:
        """The rule with other shares. They matter only at steps with active power."""
        rule = self.on(self.case, (self._need.power_mva.real != self._rest_mw).any(axis=1))
        rule.batteries = replace(self.batteries, shares=shares)
        return rule.afresh()

    def afresh(self) -> StepRule:
        """The rule without the answers for any state of charge.

        Two ways to one optimum end a trace apart, and a run must not depend on the runs before it.
        """
        rule = copy.copy(self)
        rule._need_within_charge = _Solutions(self.rating_mw, self._rest_mw)
        rule._move = _Solutions(self.rating_mw, self._rest_mw)
        return rule

    def answer_at_charge(self, energy_mwh: Floats, course: Course) -> Answer:
        """For batteries that begin each step with this energy."""
        possible_mw = self.batteries.power_range_mw(energy_mwh)
        wanted_mw = self.batteries.power_mw(course.next_after(energy_mwh) - energy_mwh)
        return self.answer(possible_mw, possible_mw.clip(wanted_mw))

    def answer(self, possible_mw: Range, wanted_mw: Floats) -> Answer:
        """For batteries whose charge allows `possible_mw`."""
        tolerance_mw = self._tolerance_mw
        every_step = np.ones(len(self._steps), bool)
        self._solve(self._need, every_step, self.rating_mw, self._rest_mw)
        free_need_mw = self._need.power_mva.real
        is_cut_short = np.abs(possible_mw.clip(free_need_mw) - free_need_mw) > tolerance_mw
        lacks_charge = np.asarray(is_cut_short.any(axis=1))
        self._solve(self._need_within_charge, lacks_charge, possible_mw, self._rest_mw)
        need_mva, holds = self._need_within_charge.laid_over(
            self._need.power_mva, self._need.holds, lacks_charge
        )

        need_mw = need_mva.real
        moves = self._moves(need_mw, possible_mw, wanted_mw)
        self._solve(
            self._move, moves.is_possible, moves.allowed_mw, moves.heading_mw, fallback_mva=need_mva
        )
        power_mva, holds = self._move.laid_over(need_mva, holds, moves.is_possible)

        # A battery that is empty or full would do more if it could.
        is_at_bound = self._sign(power_mva.real - possible_mw.clip(free_need_mw)) == 0
        asked_mw = np.where(is_cut_short & is_at_bound, free_need_mw, power_mva.real)
        grid_range_mw = self._grid_range_mw(asked_mw, need_mw, wanted_mw)
        wants_rest = self._sign(wanted_mw - self._rest_mw) == 0
        return Answer(power_mva, holds, free_need_mw, ~self._need.holds, grid_range_mw, wants_rest)

    def _moves(self, need_mw: Floats, possible_mw: Range, wanted_mw: Floats) -> _Moves:
        """Each may go from the needed towards the wanted power, and one on duty may do more."""
        batteries = self.batteries
        needed_direction = self._sign(need_mw - self._rest_mw)
        direction = self._sign(wanted_mw - need_mw)
        # The need is divided by share and effect, so the need per share shows the effect.
        effect = np.abs(need_mw - self._rest_mw) / batteries.share_for(needed_direction > 0)
        has_effect = effect > SLIGHT_EFFECT * effect.max(axis=1, keepdims=True)
        is_on_duty = has_effect & (direction * needed_direction < 0)
        is_possible = np.asarray(((direction != 0) & ~is_on_duty).any(axis=1))

        low_mw = np.minimum(need_mw, wanted_mw)
        high_mw = np.maximum(need_mw, wanted_mw)
        allowed_mw = Range(
            np.where(is_on_duty & (needed_direction < 0), possible_mw.low, low_mw),
            np.where(is_on_duty & (needed_direction > 0), possible_mw.high, high_mw),
        )
        # Each is drawn to a point beyond its rating, however far it wants to go. A MW more on duty
        # counts so much more that only a slight effect is made up for.
        distance_mw = FAR_RATINGS * batteries.sn_mva / np.where(is_on_duty, SLIGHT_EFFECT, 1)
        return _Moves(is_possible, allowed_mw, self._rest_mw + direction * distance_mw)

    def _grid_range_mw(self, p_mw: Floats, need_mw: Floats, wanted_mw: Floats) -> Range:
        """The range in which `p_mw` is the power nearest to the wanted one."""
        needed_direction = self._sign(need_mw - self._rest_mw)
        low_mw = np.where(needed_direction > 0, np.minimum(need_mw, p_mw), self.rating_mw.low)
        high_mw = np.where(needed_direction < 0, np.maximum(need_mw, p_mw), self.rating_mw.high)
        pushed = self._sign(p_mw - wanted_mw)
        return Range(np.where(pushed > 0, p_mw, low_mw), np.where(pushed < 0, p_mw, high_mw))

    def _sign(self, p_mw: Floats) -> Floats:
        return np.sign(p_mw) * (np.abs(p_mw) > self._tolerance_mw)

    def _solve(
        self,
        solutions: _Solutions,
        is_asked: Bools,
        allowed_mw: Range,
        wanted_mw: Floats,
        fallback_mva: Complexes | None = None,
    ) -> None:
        """Bring `solutions` up to date at the steps that are asked for."""
        task = Task(self._steps, allowed_mw, wanted_mw, fallback_mva)
        rows = np.flatnonzero(is_asked)
        rows = rows[~solutions.still_apply(rows, task.at(rows), self._tolerance_mw)]
        if len(rows):
            task = task.at(rows)
            solutions.store(rows, task, *keep_limits(self.case, self.batteries, task))


class _Solutions:
    """The last task at each step, and its solution."""

    def __init__(self, allowed_mw: Range, wanted_mw: Floats) -> None:
        self.is_known = np.zeros(len(wanted_mw), bool)
        self.power_mva = wanted_mw + 0j
        self.holds = np.ones(len(wanted_mw), bool)
        self._allowed_mw = Range(allowed_mw.low.copy(), allowed_mw.high.copy())
        self._wanted_mw = wanted_mw.copy()
        self._fallback_mva = wanted_mw + 0j

    def without(self, is_dropped: Bools) -> _Solutions:
        kept = copy.deepcopy(self)
        kept.is_known &= ~is_dropped
        return kept

    def store(self, rows: Ints, task: Task, power_mva: Complexes, holds: Bools) -> None:
        self.is_known[rows] = True
        self.power_mva[rows] = power_mva
        self.holds[rows] = holds
        self._allowed_mw.low[rows] = task.allowed_mw.low
        self._allowed_mw.high[rows] = task.allowed_mw.high
        self._wanted_mw[rows] = task.wanted_mw
        if task.fallback_mva is not None:
            self._fallback_mva[rows] = task.fallback_mva

    def still_apply(self, rows: Ints, task: Task, tolerance_mw: Floats) -> Bools:
        """For each of `rows`. An optimum stays one if it is clear of all bounds that have moved."""
        p_mw = self.power_mva.real[rows]
        old = self._allowed_mw.at(rows)
        new = task.allowed_mw
        is_same = np.abs(self._wanted_mw[rows] - task.wanted_mw) <= tolerance_mw
        if task.fallback_mva is not None:
            is_same &= np.abs(self._fallback_mva[rows] - task.fallback_mva) <= tolerance_mw
        is_clear_of_low = p_mw > np.maximum(old.low, new.low) + tolerance_mw
        is_same &= is_clear_of_low | (np.abs(new.low - old.low) <= tolerance_mw)
        is_clear_of_high = p_mw < np.minimum(old.high, new.high) - tolerance_mw
        is_same &= is_clear_of_high | (np.abs(new.high - old.high) <= tolerance_mw)
        return self.is_known[rows] & is_same.all(axis=1)

    def laid_over(
        self, power_mva: Complexes, holds: Bools, where: Bools
    ) -> tuple[Complexes, Bools]:
        """These powers and verdicts, with the stored ones in their place at some steps."""
        power_mva = np.where(where[:, None], self.power_mva, power_mva)
        return power_mva, np.where(where, self.holds, holds)
