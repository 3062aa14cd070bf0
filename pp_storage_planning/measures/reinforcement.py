"""Strengthens lines and transformers until the limits hold, then takes back what is not needed.

The search tries its choices on a few steps only. It then replays the whole horizon, adds the steps
that are now the worst, and goes on until no violation is left.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.grid.power_flow.gradients import along
from pp_storage_planning.grid.power_flow.limits import is_violation
from pp_storage_planning.measures.catalogue import TYPE_COLUMNS, upgrade_options
from pp_storage_planning.measures.changes import violated_step_count, with_changes_in_all
from pp_storage_planning.measures.equipment import Asset, all_changes
from pp_storage_planning.measures.trials import Trial, TrialSteps
from pp_storage_planning.options import UpgradeCosts
from pp_storage_planning.solving.deadline import Deadline
from pp_storage_planning.study.case import Case

MAX_ROUNDS = 8
MAX_ADDITIONS = 40  # in one round
MIN_SHARE_OF_VIOLATION = 0.002  # a branch that causes less is not worth a look
MIN_ADDED_CAPITAL = 1e-9  # so that a free upgrade can be ranked

Branch = tuple[str, int]  # the table and the label
Choice = dict[Branch, int]  # the position in each branch's list of upgrade options


@dataclass(frozen=True)
class _Offer:
    """One upgrade of a branch: the excess that it removes by limit, and its added cost."""

    removed_excess: Floats
    added_capital: float

    def merit(self, excess: Floats) -> float:
        """How much of the remaining `excess` it removes for each unit of money."""
        return np.minimum(self.removed_excess, excess)[excess > 0].sum() / self.added_capital


class ReinforcementSearch:
    """A greedy search for cheap upgrades that hold the limits of all cases."""

    def __init__(self, cases: Sequence[Case], costs: UpgradeCosts, deadline: Deadline) -> None:
        self._cases = cases
        self._costs = costs
        self._known_options: dict[Branch, list[Asset]] = {}
        self._steps = TrialSteps(cases, deadline)

    def run(self) -> tuple[list[Asset], list[Case]]:
        """The upgrades, and the cases with them. They may still leave violations."""
        choice: Choice = {}
        for _ in range(MAX_ROUNDS):
            choice, holds_in_trial = self._strengthen(choice)
            if holds_in_trial:
                choice = self._prune(choice)
            reinforced = with_changes_in_all(self._cases, all_changes(self._upgrades(choice)))
            if not holds_in_trial or not violated_step_count(reinforced):
                break
            if not self._steps.learn_from(reinforced):
                break
        return self._upgrades(choice), reinforced

    def _options(self, branch: Branch) -> list[Asset]:
        if branch not in self._known_options:
            self._known_options[branch] = upgrade_options(self._cases[0].net, self._costs, *branch)
        return self._known_options[branch]

    def _upgrades(self, choice: Choice) -> list[Asset]:
        return [
            self._options(branch)[position]
            for branch, position in sorted(choice.items())
            if position
        ]

    def _try(self, choice: Choice) -> Iterator[Trial]:
        """A trial for the intact grid, and then one for each outage that has steps to try."""
        return self._steps.run(all_changes(self._upgrades(choice)))

    def _holds(self, choice: Choice) -> bool:
        return all(trial.holds for trial in self._try(choice))

    def _strengthen(self, choice: Choice) -> tuple[Choice, bool]:
        """Add upgrades, for overloads first, and say whether the trials then hold."""
        for _ in range(MAX_ADDITIONS):
            failing = [trial for trial in self._try(choice) if not trial.holds]
            if not failing:
                return choice, True
            added = _strongest(self._for_overloads(trial, choice) for trial in failing)
            added = added or _strongest(self._for_voltages(trial, choice) for trial in failing)
            if not added:
                break
            choice = choice | added
        return choice, False

    def _for_overloads(self, trial: Trial, choice: Choice) -> Choice:
        """For each overloaded branch, the cheapest upgrade that carries its present current."""
        limits = trial.grids.most_frequent.limits
        worst_excess = trial.excess.max(axis=0)
        can_be_upgraded = limits.rows.element.isin(list(TYPE_COLUMNS))
        added: Choice = {}
        for row in np.flatnonzero(limits.is_current & is_violation(worst_excess) & can_be_upgraded):
            branch = (limits.rows.element[row], int(limits.rows["index"][row]))
            factors = [option.size for option in self._options(branch)]
            present = choice.get(branch, 0)
            overload_share = worst_excess[row] / limits.scale[row] / limits.bound[row]
            needed_factor = factors[present] * (1 + overload_share)
            enough = min(int(np.searchsorted(factors, needed_factor)), len(factors) - 1)
            if enough > present:
                added[branch] = max(enough, added.get(branch, 0))
        return added

    def _for_voltages(self, trial: Trial, choice: Choice) -> Choice:
        """The upgrades that do most for their cost, until that seems enough."""
        limits = trial.grids.most_frequent.limits
        is_peak = limits.peaks(trial.excess.max(axis=0, keepdims=True), 1)[0]
        rows = np.flatnonzero(is_peak & limits.is_voltage)
        worst_steps = trial.excess[:, rows].argmax(axis=0)
        excess = trial.excess[worst_steps, rows]
        offers = self._offers(trial, choice, _excess_by_branch(trial, worst_steps, rows), excess)

        added: Choice = {}
        while (excess > 0).any():
            merits = {branch: each[0].merit(excess) for branch, each in offers.items() if each}
            if max(merits.values(), default=0) <= 0:
                break
            best = max(merits, key=merits.__getitem__)
            excess = excess - offers[best].pop(0).removed_excess
            added[best] = (choice | added).get(best, 0) + 1
        return added

    def _offers(
        self, trial: Trial, choice: Choice, excess_by_branch: Floats, excess: Floats
    ) -> dict[Branch, list[_Offer]]:
        """For each branch that matters: its remaining upgrades, each on top of the one before."""
        branches = trial.grids.most_frequent.branches
        matters = (excess_by_branch > MIN_SHARE_OF_VIOLATION * excess[:, None]).any(axis=0)
        offers: dict[Branch, list[_Offer]] = {}
        for number in np.flatnonzero(matters):
            element = branches.element[number]
            if element not in TYPE_COLUMNS:
                continue
            branch = (element, int(branches.label[number]))
            options = self._options(branch)[choice.get(branch, 0) :]
            offers[branch] = []
            for weaker, stronger in pairwise(options):
                # The impedance is taken to fall as the rating rises.
                removed_share = options[0].size * (1 / weaker.size - 1 / stronger.size)
                added_capital = max(stronger.capital - weaker.capital, MIN_ADDED_CAPITAL)
                removed_excess = excess_by_branch[:, number] * removed_share
                offers[branch].append(_Offer(removed_excess, added_capital))
        return offers

    def _prune(self, choice: Choice) -> Choice:
        """Take back one upgrade at a time, the most expensive first, until none can be spared."""
        to_try = sorted(choice, key=lambda branch: -self._options(branch)[choice[branch]].capital)
        needed: list[Branch] = []
        while to_try:
            branch = to_try.pop(0)
            if not choice[branch]:
                continue
            weaker = choice | {branch: choice[branch] - 1}
            if self._holds(weaker):
                # The flows have changed, so those that were needed get another try.
                choice = weaker
                to_try = [branch, *to_try, *needed]
                needed = []
            else:
                needed.append(branch)
        return choice


def _strongest(choices: Iterable[Choice]) -> Choice:
    """For each branch, the strongest upgrade that any of these has."""
    strongest: Choice = {}
    for choice in choices:
        for branch, position in choice.items():
            strongest[branch] = max(position, strongest.get(branch, 0))
    return strongest


def _excess_by_branch(trial: Trial, steps: Ints, rows: Ints) -> Floats:
    """Row by branch: how much of a voltage limit's excess comes from the drop over that branch."""
    grid = trial.grids.most_frequent
    voltage_pu = trial.voltage_pu[steps]
    gradient = trial.grids.reading_gradients(
        steps, rows, demand_mva=trial.demand_mva, voltage_pu=trial.voltage_pu
    ).by_demand
    from_node, to_node = grid.branches.ends.T
    drop_pu = voltage_pu[:, from_node] / grid.branches.ratio - voltage_pu[:, to_node]
    flow_mva = voltage_pu[:, to_node] * np.conj(drop_pu / grid.branches.impedance_pu)
    # Without the branch's impedance, its flow would be drawn at the from end.
    effect_pu = along(gradient[:, to_node] - gradient[:, from_node], flow_mva)
    return effect_pu * grid.limits.scale[rows, None]
