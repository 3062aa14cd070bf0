"""Follows the stored energy from step to step.

What the rule does at a step depends on the energy that the steps before have left. Asking it for
one step at a time would be slow. So the energy is followed through the whole horizon with what is
known of the grid, the rule is asked for all steps at once, and that is repeated until nothing
changes. Each round settles at least the first step that was wrong, and no step depends on a later
one. So the result is that of going step by step.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.operation.rule.batteries import Batteries, Course, Range
from pp_storage_planning.operation.rule.step_rule import SAME_POWER_SHARE, Answer

MAX_STEPS_AHEAD = 64  # for which a battery is guessed to be held back as it last was


class ChargeFollower:
    """Follows the energy from a start. What it has learnt of the grid speeds up the next start.

    Args:
        batteries: Those that `answer_at` speaks of.
        answer_at: Gives the rule's answers for the energy before each step.
        course: Where the batteries want to be after each step.
        bounds_mwh: By site: the energy never leaves these.
        backwards: Whether the steps are taken from the last to the first. The energies are then in
            that order too, while the answers stay in the order of time.
    """

    def __init__(
        self,
        batteries: Batteries,
        answer_at: Callable[[Floats], Answer],
        *,
        course: Course,
        bounds_mwh: Range,
        backwards: bool = False,
    ) -> None:
        self._batteries = batteries
        self._answer_at = answer_at
        self._order = slice(None, None, -1 if backwards else 1)
        self._course = course.at(self._order)
        self._bounds_mwh = bounds_mwh
        rating_mw = np.broadcast_to(batteries.sn_mva, course.target.shape)
        self._grid_range_mw = Range(-rating_mw, rating_mw)

    def follow(self, start_mwh: Floats) -> tuple[Floats, Answer]:
        """The energy before each step and after the last, and the rule's answers."""
        batteries = self._batteries
        tolerance_mwh = SAME_POWER_SHARE * batteries.sn_mva * batteries.step_hours
        energy_mwh = self._updated(np.tile(start_mwh, (len(self._course.target) + 1, 1)))
        steps_ahead = 1
        while True:
            answer = self._answer_at(energy_mwh[:-1][self._order])
            self._grid_range_mw = self._guessed_range_mw(answer, steps_ahead)
            steps_ahead = min(2 * steps_ahead, MAX_STEPS_AHEAD)
            last_energy_mwh = energy_mwh
            energy_mwh = self._updated(last_energy_mwh)
            if (np.abs(energy_mwh - last_energy_mwh) <= tolerance_mwh).all():
                return energy_mwh, answer

    def _updated(self, energy_mwh: Floats) -> Floats:
        """The energy from the same start, with what is known of the grid by now."""
        gain_mwh = Range(*(self._batteries.gain_mwh(p_mw) for p_mw in self._grid_range_mw))
        return _followed(energy_mwh, self._course, gain_mwh, self._bounds_mwh)

    def _guessed_range_mw(self, answer: Answer, steps_ahead: int) -> Range:
        """Where a battery has not yet asked to move, guess that it is held back as it last was.

        Otherwise each round would find only the next few steps of a slow recovery.
        """
        known_mw = answer.grid_range_mw.at(self._order)
        wants_rest = answer.wants_rest[self._order]
        steps = np.arange(len(wants_rest))[:, None]
        last_asked = np.maximum.accumulate(np.where(wants_rest, 0, steps), axis=0)
        is_guessed = wants_rest & (steps - last_asked <= steps_ahead)
        last_low_mw = np.take_along_axis(known_mw.low, last_asked, axis=0)
        last_high_mw = np.take_along_axis(known_mw.high, last_asked, axis=0)

        # A guess may hold a battery back, but never pushes it.
        rest_mw = self._batteries.standby_mw
        low_mw = known_mw.clip(np.minimum(last_low_mw, rest_mw))
        high_mw = known_mw.clip(np.maximum(last_high_mw, rest_mw))
        return Range(
            np.where(is_guessed, low_mw, known_mw.low), np.where(is_guessed, high_mw, known_mw.high)
        )


def _followed(guess_mwh: Floats, course: Course, gain_mwh: Range, bounds_mwh: Range) -> Floats:
    """The energy as each battery follows its course, with a gain from the range of each step.

    Most of the `guess_mwh` is right. The loop runs only from each step at which it is not, until it
    meets the guess again.
    """
    before_mwh = guess_mwh[:-1]
    reachable_mwh = Range(before_mwh + gain_mwh.low, before_mwh + gain_mwh.high)
    is_wrong = bounds_mwh.clip(reachable_mwh.clip(course.next_after(before_mwh))) != guess_mwh[1:]
    energy_mwh = guess_mwh.copy()
    step_count = len(before_mwh)
    for site in np.flatnonzero(is_wrong.any(axis=0)):
        # Items of a memoryview are plain floats, with which a loop is several times faster.
        energy: Any = energy_mwh[:, site].data
        target, pace, low, high, min_gain, max_gain = (
            by_site[:, site].data for by_site in (*course, *gain_mwh)
        )
        lowest = float(bounds_mwh.low[site])
        highest = float(bounds_mwh.high[site])
        step = 0
        for first_wrong in np.flatnonzero(is_wrong[:, site]).tolist():
            if first_wrong < step:
                continue
            step = first_wrong
            while step < step_count:
                before = energy[step]
                after = min(max(target[step], before - pace[step]), before + pace[step])
                after = min(max(after, low[step]), high[step])
                after = min(max(after, before + min_gain[step]), before + max_gain[step])
                after = min(max(after, lowest), highest)
                step += 1
                if after == energy[step]:
                    break
                energy[step] = after
    return energy_mwh
