"""AC power flow over a whole horizon, kept as a summary that fits in memory."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Floats, Ints
from pp_storage_planning.grid.demand import Demand
from pp_storage_planning.grid.power_flow.limits import UNDERVOLTAGE, LimitTable, is_violation
from pp_storage_planning.grid.power_flow.solver import TOLERANCE_PU, blocks
from pp_storage_planning.grid.power_flow.states import GridStates
from pp_storage_planning.solving.parallel import parallel_map


@dataclass(frozen=True)
class Replay:
    """What the power flow gave at each step of a horizon.

    A step without a power flow is NaN in the dense arrays, and absent from `violations`. The kinds
    of limit are those of `LimitTable.kinds`: overvoltage, undervoltage, overload, and then any
    on the exchange.

    Attributes:
        import_mw: By step: the power drawn from all slacks together.
        worst_excess: Step by kind: the largest excess over a limit, in tolerances.
        extremes: Step by kind: the highest reading, or for undervoltage the lowest.
        violations: Step by limit: the excess, wherever it is above one tolerance.
    """

    import_mw: Floats
    worst_excess: Floats
    extremes: Floats
    violations: sp.csr_array

    @cached_property
    def unsolved(self) -> Bools:
        """By step: whether the power flow has no solution."""
        return np.isnan(self.import_mw)

    @cached_property
    def violated(self) -> Bools:
        """By step: whether a limit is violated, or the power flow has no solution."""
        violation_count = np.diff(self.violations.indptr)
        return self.unsolved | (violation_count > 0)

    @cached_property
    def severity(self) -> Floats:
        """By step: the largest violation in tolerances, or 0."""
        return self.violations.max(axis=1).toarray().ravel()

    @cached_property
    def highest_excess(self) -> Floats:
        """By step: the largest excess of any kind. It is infinite without a power flow."""
        return np.where(self.unsolved, np.inf, self.worst_excess.max(axis=1))

    def updated(self, steps: Ints, at_steps: Replay) -> Replay:
        """This replay, with another in its place at these `steps`."""
        both = joined([self, at_steps])
        rows = np.arange(len(self.import_mw))
        rows[steps] = len(rows) + np.arange(len(steps))
        return both.at(rows)

    def at(self, rows: np.ndarray) -> Replay:
        """Only some of its steps."""
        return Replay(
            import_mw=self.import_mw[rows],
            worst_excess=self.worst_excess[rows],
            extremes=self.extremes[rows],
            violations=self.violations[rows],
        )

    def closest_steps(self, count: int) -> Ints:
        """Rank by kind: the `count` steps that come closest to that kind of limit, or pass it."""
        excess = np.nan_to_num(self.worst_excess, nan=-np.inf)
        return np.argsort(-excess, axis=0, kind="stable")[:count]


def replay(
    grids: GridStates,
    demand: Demand,
    n_jobs: int,
    steps: Ints | None = None,
    *,
    tolerance_pu: float = TOLERANCE_PU,
) -> Replay:
    """Solve the power flow at every step, or at only these `steps`, block by block."""
    if steps is None:
        steps = np.arange(len(grids))
    step_blocks = [steps[block] for block in blocks(grids.most_frequent, len(steps))]
    replay_block = partial(_replay_block, grids, demand, tolerance_pu)
    return joined(parallel_map(replay_block, step_blocks, n_jobs))


def joined(parts: list[Replay]) -> Replay:
    """The steps of all `parts` in a row."""
    return Replay(
        import_mw=np.concatenate([part.import_mw for part in parts]),
        worst_excess=np.concatenate([part.worst_excess for part in parts]),
        extremes=np.concatenate([part.extremes for part in parts]),
        violations=sp.vstack([part.violations for part in parts], format="csr"),
    )


def summarise(limits: LimitTable, readings: Floats, import_mw: Floats) -> Replay:
    """Reduce `readings`, which are step by limit, to what a `Replay` keeps."""
    excess = limits.excess(readings)
    worst_excess = np.full((len(readings), len(limits.kinds)), -np.inf)
    extremes = np.full(worst_excess.shape, np.nan)
    for column, (kind, rows) in enumerate(limits.of_kind.items()):
        if rows.stop > rows.start:
            worst_excess[:, column] = excess[:, rows].max(axis=1)
            extreme = np.min if kind == UNDERVOLTAGE else np.max
            extremes[:, column] = extreme(readings[:, rows], axis=1)
    violated_steps = np.flatnonzero(is_violation(worst_excess).any(axis=1))
    row, limit = np.nonzero(is_violation(excess[violated_steps]))
    step = violated_steps[row]
    violations = sp.csr_array((excess[step, limit], (step, limit)), excess.shape)
    return Replay(import_mw, worst_excess, extremes, violations)


def _replay_block(
    all_grids: GridStates, demand: Demand, tolerance_pu: float, steps: Ints
) -> Replay:
    grids = all_grids[steps]
    demand_mva = demand.at(steps)
    voltage_pu = grids.power_flow(demand_mva, tolerance_pu=tolerance_pu)
    import_mw = grids.import_mw(demand_mva, voltage_pu)
    readings = grids.readings(demand_mva, voltage_pu)
    return summarise(grids.most_frequent.limits, readings, import_mw)
