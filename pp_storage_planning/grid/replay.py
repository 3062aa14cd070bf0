"""AC power flow over a whole horizon, kept as a summary that fits in memory."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Floats, Ints
from pp_storage_planning.grid.demand import Demand
from pp_storage_planning.grid.power_flow.limits import KINDS, LimitTable
from pp_storage_planning.grid.power_flow.solver import blocks, import_mw, power_flow
from pp_storage_planning.grid.power_flow.states import GridStates
from pp_storage_planning.solving.parallel import parallel_map


@dataclass(frozen=True)
class Replay:
    """Steps without a power flow are NaN in the arrays by step, and absent from `violations`."""

    import_mw: Floats
    worst_excess: Floats  # step by kind of limit, in tolerances
    extremes: (
        Floats  # step by kind: the highest voltage, the lowest voltage and the highest loading
    )
    violations: sp.csr_array  # step by limit: the excess, where it is above one tolerance

    @cached_property
    def unsolved(self) -> Bools:
        return np.isnan(self.import_mw)

    @cached_property
    def broken(self) -> Bools:
        return self.unsolved | (np.diff(self.violations.indptr) > 0)

    @cached_property
    def severity(self) -> Floats:
        """By step: the largest violation, in tolerances, or 0."""
        return self.violations.max(axis=1).toarray().ravel()


def replay(grids: GridStates, demand: Demand, n_jobs: int) -> Replay:
    return joined(
        parallel_map(partial(_replay_block, grids, demand), blocks(grids.usual, len(grids)), n_jobs)
    )


def joined(parts: list[Replay]) -> Replay:
    return Replay(
        np.concatenate([part.import_mw for part in parts]),
        np.concatenate([part.worst_excess for part in parts]),
        np.concatenate([part.extremes for part in parts]),
        sp.vstack([part.violations for part in parts], format="csr"),
    )


def summarise(limits: LimitTable, readings: Floats, imports: Floats) -> Replay:
    excess = limits.excess(readings)
    worst, extremes = (
        np.full((len(imports), len(KINDS)), -np.inf),
        np.full((len(imports), len(KINDS)), np.nan),
    )
    for column, rows in enumerate(limits.of_kind.values()):
        if rows.stop > rows.start:
            worst[:, column] = excess[:, rows].max(axis=1)
            extreme = np.max if limits.scale[rows.start] > 0 else np.min
            extremes[:, column] = extreme(readings[:, rows], axis=1)
    at, limit = np.nonzero(excess > 1)
    return Replay(
        imports, worst, extremes, sp.csr_array((excess[at, limit], (at, limit)), excess.shape)
    )


def _replay_block(grids: GridStates, demand: Demand, steps: Ints) -> Replay:
    grids, power = grids[steps], demand.at(steps)
    voltage = grids.each(power_flow, power)
    return summarise(
        grids.usual.limits, grids.readings(voltage), grids.each(import_mw, power, voltage)
    )
