"""Finds the batteries' powers that keep the limits in AC and come nearest to wanted ones.

Each step is a problem of its own. The limits that it violates are linearised, the small convex
problem is solved, and a power flow checks the result, until the two agree. If the limits cannot be
kept, the batteries come as near as they can.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.grid.demand import added_at_nodes
from pp_storage_planning.grid.power_flow.limits import is_violation
from pp_storage_planning.grid.power_flow.states import GridStates
from pp_storage_planning.operation.rule.batteries import Batteries, Range
from pp_storage_planning.operation.rule.linear_model import ACCURACY, LinearModel, PowerFlow
from pp_storage_planning.operation.rule.power_choice import PowerChoice
from pp_storage_planning.solving.parallel import parallel_map
from pp_storage_planning.study.case import Case

# These three are in tolerances.
TRIGGER = 0.5  # the batteries act on a limit that is passed by more
AIM = -0.5  # they then hold it this far inside
LEEWAY = 0.05  # by which a move may pass the point it starts from, so that it has room at all

MAX_ROUNDS = 25
# The linear model misses the losses that Q causes, and could swing from one side to the other for
# ever. So each round without a new limit lets Q move only this share as far as the round before.
REACTIVE_REACH_SHARE = 0.4
BLOCK_SIZE = 2**17  # steps times nodes
MIN_BLOCK_STEPS = 128


@dataclass(frozen=True)
class Task:
    """What is asked at some steps. The arrays are step by site.

    Attributes:
        steps: Their numbers in the case.
        allowed_mw: The active powers to choose from.
        wanted_mw: The one to come near to.
        fallback_mva: A power whose violations may stay, but not grow. Without one, all must go.
    """

    steps: Ints
    allowed_mw: Range
    wanted_mw: Floats
    fallback_mva: Complexes | None = None

    def at(self, rows: np.ndarray) -> Task:
        fallback_mva = None if self.fallback_mva is None else self.fallback_mva[rows]
        return Task(self.steps[rows], self.allowed_mw.at(rows), self.wanted_mw[rows], fallback_mva)


def keep_limits(case: Case, batteries: Batteries, task: Task) -> tuple[Complexes, Bools]:
    """Step by site: P + jQ. And by step: whether all limits then hold."""
    length = max(BLOCK_SIZE // case.grid.node_count, MIN_BLOCK_STEPS)
    blocks = np.split(np.arange(len(task.steps)), range(length, len(task.steps), length))
    solve = partial(_solve_block, case, batteries)
    powers_mva, holds = zip(*parallel_map(solve, map(task.at, blocks), case.n_jobs), strict=True)
    return np.concatenate(powers_mva), np.concatenate(holds)


def _solve_block(case: Case, batteries: Batteries, task: Task) -> tuple[Complexes, Bools]:
    grids = case.grids[task.steps]
    demand_mva = case.demand.at(task.steps)
    power_mva = task.allowed_mw.clip(task.wanted_mw) + 0j
    flow = PowerFlow.of(grids, added_at_nodes(demand_mva, batteries.nodes, power_mva))
    holds = flow.holds
    rows = np.flatnonzero(~flow.is_solved | (flow.excess > TRIGGER).any(axis=1))
    if len(rows):
        search = _Search(grids[rows], demand_mva[rows], batteries, task.at(rows), flow.at(rows))
        power_mva[rows], holds[rows] = search.run()
    return power_mva, holds


class _Search:
    """Linearises and solves in turn, at steps where the wanted power violates a limit.

    Its arrays shrink to the steps that are still open.
    """

    def __init__(
        self,
        grids: GridStates,
        demand_mva: Complexes,
        batteries: Batteries,
        task: Task,
        flow: PowerFlow,
    ) -> None:
        self._grids = grids
        self._limits = grids.most_frequent.limits
        self._demand_mva = demand_mva
        self._batteries = batteries
        self._task = task
        self._flow = flow
        self._q_mvar: Floats = np.zeros(task.wanted_mw.shape)
        self._rounds_on_same_limits = np.zeros(len(task.steps), int)

        # The next four are step by limit.
        if task.fallback_mva is None:
            self._start = flow
            self._aim = np.where(flow.excess > TRIGGER, AIM, np.maximum(flow.excess, AIM))
        else:
            self._start = self._power_flow(task.fallback_mva)
            self._aim = np.maximum(self._start.excess + LEEWAY, AIM)
        self._has_held = ~is_violation(self._start.excess)
        self._accepted = np.minimum(self._aim + ACCURACY, np.where(self._has_held, 1, np.inf))
        self._is_watched = self._limits.peaks(flow.excess, above=self._accepted)
        is_first_to_fail = flow.excess == flow.excess.max(axis=1, keepdims=True)
        self._is_watched |= is_first_to_fail & ~flow.is_solved[:, None]

    def run(self) -> tuple[Complexes, Bools]:
        """As `keep_limits`."""
        fallback_mva = self._task.fallback_mva
        best_mva = self._task.allowed_mw.clip(self._task.wanted_mw) + 0j
        if fallback_mva is not None:
            best_mva = fallback_mva.copy()
        holds = self._start.holds
        open_rows = np.arange(len(best_mva))
        for _ in range(MAX_ROUNDS):
            model = LinearModel(
                self._grids, self._demand_mva, self._batteries, self._flow, self._is_watched
            )
            power_mva = model.best_powers(
                self._choice(), self._share(model), self._aim, self._has_held
            )
            self._q_mvar = power_mva.imag
            flow = self._flow = self._power_flow(power_mva, self._flow.voltage_pu)

            is_kept = flow.is_solved & (flow.excess <= self._accepted).all(axis=1)
            is_taken = is_kept if fallback_mva is not None else np.ones(len(is_kept), bool)
            best_mva[open_rows[is_taken]] = power_mva[is_taken]
            holds[open_rows[is_taken]] = flow.holds[is_taken]

            was_wrong = model.was_wrong(power_mva, flow, self._aim)
            has_new_limit = self._watch_more_limits(has_settled=~was_wrong)
            self._rounds_on_same_limits = (self._rounds_on_same_limits + 1) * ~has_new_limit
            is_open = has_new_limit | was_wrong
            if not is_open.any():
                break
            open_rows = open_rows[is_open]
            self._keep(np.flatnonzero(is_open))
        return best_mva, holds

    def _watch_more_limits(self, has_settled: Bools) -> Bools:
        """Add the worst of the limits that are passed now. By step: whether there is a new one."""
        excess = self._flow.excess
        is_new = self._limits.peaks(excess, above=self._accepted) & ~self._is_watched
        # A peak that cannot be held hides its neighbours, which may be the lines of other feeders.
        is_hidden = (excess > self._accepted) & (self._limits.is_current | self._has_held)
        is_stuck = has_settled & ~is_new.any(axis=1)
        is_new |= is_stuck[:, None] & is_hidden & ~self._is_watched
        self._is_watched |= is_new
        return np.asarray(is_new.any(axis=1))

    def _share(self, model: LinearModel) -> Floats:
        """What the grid needs is divided as the settings say, and the room it leaves by rating."""
        if self._task.fallback_mva is None:
            return self._batteries.share_for(model.charging_helps(len(self._task.steps)))
        return np.broadcast_to(self._batteries.sn_mva, self._task.wanted_mw.shape)

    def _choice(self) -> PowerChoice:
        batteries = self._batteries
        max_q_mvar = batteries.sn_mva * batteries.technology.reactive_power
        reach_mvar = 2 * max_q_mvar * REACTIVE_REACH_SHARE ** self._rounds_on_same_limits[:, None]
        allowed_mvar = Range(
            np.maximum(self._q_mvar - reach_mvar, -max_q_mvar),
            np.minimum(self._q_mvar + reach_mvar, max_q_mvar),
        )
        return PowerChoice(batteries, self._task.allowed_mw, allowed_mvar, self._task.wanted_mw)

    def _power_flow(self, power_mva: Complexes, start_pu: Complexes | None = None) -> PowerFlow:
        demand_mva = added_at_nodes(self._demand_mva, self._batteries.nodes, power_mva)
        return PowerFlow.of(self._grids, demand_mva, start_pu)

    def _keep(self, rows: Ints) -> None:
        self._grids = self._grids[rows]
        self._demand_mva = self._demand_mva[rows]
        self._task = self._task.at(rows)
        self._flow = self._flow.at(rows)
        self._q_mvar = self._q_mvar[rows]
        self._rounds_on_same_limits = self._rounds_on_same_limits[rows]
        self._aim = self._aim[rows]
        self._has_held = self._has_held[rows]
        self._accepted = self._accepted[rows]
        self._is_watched = self._is_watched[rows]
