"""Finds the stretches of the horizon that need most power and most energy, without any solver.

For each leading limit, all batteries count as one, weighted by their effect on that limit.

1. By step: the least active power with which they hold the limit, while reactive power does its
   best. It is negative where the limit leaves room to recover.
2. Over time: the running sum of that power. Its steepest rise is the energy that they need, and
   the stretch of that rise is the critical period.

The stretches of all cases compete for each limit, so a case that others dominate adds none.

The grid is linearised once for each limit, so this ranks the stretches but proves nothing. The
sizing model then holds them exactly, and the dispatch of the whole horizon finds any others.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.criteria import Outage
from pp_storage_planning.formulations.storage import standby_share, stored_per_mwh, usable_share
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.topologies import at_nodes, same_nodes
from pp_storage_planning.options import Battery
from pp_storage_planning.scenarios.critical_steps import steps_nearest_to_collapse
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.violation_gradients import linearised_at_worst

MAX_PERIOD_HOURS = 14 * 24  # a longer one is left for the dispatch to find
PADDING_SHARE = 0.05  # of a period's length, added on each side as its ends move with the sizes
# The linear model overrates how fast batteries recover, as other limits may be in the way. So a
# period takes in the neighbouring violations that would join it at this share of that speed.
RECOVERY_SHARE = 0.5
MAX_PERIODS_PER_LIMIT = 3
CRITICAL_FILL = 0.9  # a stretch that needs less of the capacity does not decide it


@dataclass(frozen=True)
class LimitNeed:
    """What one limit asks for in one case, without batteries.

    Attributes:
        case_number: The position of that case.
        limit: The position of the limit in the grid's table.
        excess: By step, in tolerances. Where it is negative, it is a linear estimate.
        gradient: By node: the excess per MW + j Mvar drawn, at the worst step.
        step_hours: The length of a step.
    """

    case_number: int
    limit: int
    excess: Floats
    gradient: Complexes
    step_hours: float

    def effect_per_mva(self, battery: Battery, nodes: Ints) -> Complexes:
        """By one of `nodes`: the change in excess per MW, plus j times that per usable Mvar."""
        gradient = self.gradient[nodes]
        return gradient if battery.reactive_power else gradient.real + 0j

    def energy_need(self, battery: Battery, effect: Complexes) -> Floats:
        """By step: the energy that the batteries must take or give, in tolerances times hours.

        `effect` is by site: the change in excess if its whole rating is P, plus j times that for Q.
        """
        by_active = float(np.abs(effect.real).sum())
        by_reactive = float(np.abs(effect.imag).sum())
        share = least_active_share(self.excess, by_active, by_reactive)  # by step
        helps_by_charging = effect.real.sum() < 0
        standby = standby_share(battery)
        share -= standby if helps_by_charging else -standby

        per_charged, per_discharged = stored_per_mwh(battery)
        is_charging = (share > 0) == helps_by_charging
        stored_share = share * np.where(is_charging, per_charged, per_discharged)
        return stored_share * by_active * self.step_hours


class _Stretch(NamedTuple):
    """Consecutive steps of one case, and the energy that the batteries must take or give in them.

    `energy_need` is by step of the whole case. Both energies are in tolerances times hours.
    """

    case_number: int
    steps: Ints
    needed: float
    energy_need: Floats


class CriticalPeriods:
    """The steps that the sizing model must hold.

    They begin as those that a battery at the best candidate for each limit would find hardest.

    Attributes:
        is_critical: For each case, an array by step.
    """

    def __init__(self, cases: Sequence[Case], battery: Battery, candidate_nodes: Ints) -> None:
        self._cases = cases
        self._battery = battery
        self._candidate_nodes = candidate_nodes
        self._needs_by_limit = _needs_by_limit(cases)
        self.is_critical: list[Bools] = [steps_nearest_to_collapse(case) for case in cases]
        for needs in self._needs_by_limit:
            self._add_for_best_candidate(needs)

    def add_dominated_cases(self) -> None:
        """Let each case add its own periods. One that cannot be held stands for no other."""
        for needs in self._needs_by_limit:
            for need in needs:
                self._add_for_best_candidate([need])

    def _add_for_best_candidate(self, needs: list[LimitNeed]) -> None:
        """Add the worst step of one limit, and the stretch that needs most energy."""
        worst = max(needs, key=lambda need: need.excess.max())
        self.is_critical[worst.case_number][worst.excess.argmax()] = True
        effect_per_mva = np.abs(worst.effect_per_mva(self._battery, self._candidate_nodes))
        if not effect_per_mva.any():
            return
        best_node = self._candidate_nodes[[effect_per_mva.argmax()]]
        least_mva = np.array([worst.excess.max() / effect_per_mva.max()])
        for hardest in self._hardest(needs, best_node, least_mva, count=1):
            self._add(hardest)

    def add_for_sizes(self, nodes: Ints, sn_mva: Floats, max_e_mwh: Floats) -> bool:
        """Add the periods that fill or empty these batteries, and say whether any was new."""
        has_new = False
        for needs in self._needs_by_limit:
            effect_per_mva = needs[0].effect_per_mva(self._battery, nodes)
            available = usable_share(self._battery) * np.abs(effect_per_mva.real) @ max_e_mwh
            for stretch in self._hardest(needs, nodes, sn_mva, count=MAX_PERIODS_PER_LIMIT):
                is_known = self.is_critical[stretch.case_number][stretch.steps].all()
                if stretch.needed > CRITICAL_FILL * available > 0 and not is_known:
                    self._add(stretch)
                    has_new = True
        return has_new

    def _hardest(
        self, needs: list[LimitNeed], nodes: Ints, sn_mva: Floats, *, count: int
    ) -> list[_Stretch]:
        """The stretches of all cases in which one limit needs most energy of these batteries."""
        stretches = []
        for need in needs:
            effect = need.effect_per_mva(self._battery, nodes) * sn_mva
            energy_need = need.energy_need(self._battery, effect)
            rises = steep_rises(energy_need, self._max_steps(need.case_number))
            stretches += [
                _Stretch(need.case_number, steps, needed, energy_need)
                for steps, needed in islice(rises, count)
            ]
        return sorted(stretches, key=lambda stretch: -stretch.needed)[:count]

    def _max_steps(self, case_number: int) -> int:
        horizon = self._cases[case_number].horizon
        return min(horizon.steps_in(MAX_PERIOD_HOURS), len(horizon))

    def _add(self, stretch: _Stretch) -> None:
        """Make a stretch critical, with its neighbours that the batteries may not recover from."""
        case_number, steps, _, energy_need = stretch
        if not len(steps):
            return
        step_count = len(energy_need)
        cautious_need = np.maximum(energy_need, RECOVERY_SHARE * energy_need)
        reach = np.arange(1, min(len(steps), self._max_steps(case_number) - len(steps)) + 1)
        extra_steps = []
        for outwards in (steps[0] - reach, steps[-1] + reach):
            added_need = np.cumsum(np.append(0, cautious_need[outwards % step_count]))
            extra_steps.append(added_need.argmax() + int(np.ceil(PADDING_SHARE * len(steps))))
        before, after = extra_steps
        widened_steps = (steps[0] + np.arange(-before, len(steps) + after)) % step_count
        self.is_critical[case_number][widened_steps] = True


def least_active_share(excess: Floats, by_active: float, by_reactive: float) -> Floats:
    """The least share u of the rating as active power, if the rest of the circle is reactive.

        excess <= by_active · u + by_reactive · √(1 − u²),    −1 <= u <= 1

    Where no share is enough, it is the one that helps most.
    """
    full_effect = np.hypot(by_active, by_reactive)
    if not full_effect:
        return np.zeros(len(excess))
    # With u = sin θ, the right side is full_effect · sin(θ + offset).
    offset = np.arctan2(by_reactive, by_active)
    angle = np.arcsin(np.clip(excess / full_effect, -1, 1)) - offset
    return np.sin(np.maximum(angle, -np.pi / 2))


def steepest_rise(increments: Floats, max_steps: int) -> tuple[Ints, float]:
    """The run of up to `max_steps` steps with the largest sum, and that sum. It may wrap round."""
    step_count = len(increments)
    max_steps = min(max_steps, step_count)
    with_lead_in = np.concatenate([[0], increments[step_count - max_steps :], increments])
    level = np.cumsum(with_lead_in)
    lowest_before = minimum_filter1d(level, max_steps + 1, origin=max_steps // 2, mode="nearest")
    end = max_steps + 1 + int((level - lowest_before)[max_steps + 1 :].argmax())
    length = int(level[end - max_steps : end + 1][::-1].argmin())
    last_step = end - max_steps - 1
    steps = np.arange(last_step - length + 1, last_step + 1) % step_count
    return steps, float(level[end] - level[end - length])


def steep_rises(increments: Floats, max_steps: int) -> Iterator[tuple[Ints, float]]:
    """The steepest rise, then the steepest that does not overlap it, and so on."""
    increments = increments.copy()
    barrier = -np.abs(increments).sum()  # no rise can pass this
    while (increments > 0).any():
        steps, rise = steepest_rise(increments, max_steps)
        yield steps, rise
        increments[steps] = 0
        increments[steps[:1]] = increments[steps[-1:]] = barrier


def _needs_by_limit(cases: Sequence[Case]) -> list[list[LimitNeed]]:
    """The needs of all cases, grouped by outage, by limit and by whether charging helps it."""
    groups: dict[tuple[Outage | None, int, bool], list[LimitNeed]] = {}
    for case_number, case in enumerate(cases):
        for need in needs_of_leading_limits(case, cases[0].grid, case_number):
            helps_by_charging = bool(need.gradient.real.sum() < 0)
            groups.setdefault((case.outage, need.limit, helps_by_charging), []).append(need)
    return list(groups.values())


def needs_of_leading_limits(case: Case, intact: Grid, case_number: int = 0) -> Iterator[LimitNeed]:
    """The need of each limit that is violated further, or more in sum, than its neighbours.

    A branch that is overloaded in both directions has two. The gradients are by the nodes of the
    `intact` grid.
    """
    limits = case.grid.limits
    violations = case.without_batteries.violations.tocsc()
    worst_and_sum = np.vstack([violations.max(axis=0).toarray().ravel(), violations.sum(axis=0)])
    leading = np.flatnonzero(limits.peaks(worst_and_sum, 1).any(axis=0))
    open_violations = violations[:, leading].toarray()  # step by leading limit

    for _direction in range(2):
        is_open = open_violations.any(axis=0)
        leading = leading[is_open]
        open_violations = open_violations[:, is_open]
        if not len(leading):
            return
        steps = np.arange(len(case.horizon))
        gradients, estimates, is_reversed = linearised_at_worst(
            case, steps, leading, open_violations
        )
        gradients = at_nodes(gradients, same_nodes(case.grid, intact))
        is_violated = (open_violations > 0) & ~is_reversed
        excess = np.where(is_violated, open_violations, np.minimum(estimates, 0))
        for limit, own_excess, gradient in zip(leading, excess.T, gradients, strict=True):
            yield LimitNeed(case_number, int(limit), own_excess, gradient, case.horizon.step_hours)
        open_violations = open_violations * is_reversed
