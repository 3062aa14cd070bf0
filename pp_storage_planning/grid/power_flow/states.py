"""A grid whose switches move: one `Grid` for each state, and the state at each step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Complexes, Floats, Ints, resized
from pp_storage_planning.grid.power_flow.limits import KINDS, LimitTable
from pp_storage_planning.grid.power_flow.model import Grid

Result = TypeVar("Result", bound=np.ndarray | tuple[np.ndarray, ...])
ROW_KEY = ["rank", "element", "index", "end"]


@dataclass(frozen=True)
class GridStates:
    """All states have the same nodes and the same rows of limits, so arrays by step mean the same in each."""

    states: tuple[Grid, ...]
    state_at: Ints

    @classmethod
    def fixed(cls, grid: Grid, step_count: int) -> GridStates:
        return cls((grid,), np.zeros(step_count, int))

    @classmethod
    def aligned(cls, grids: list[Grid], state_at: Ints) -> GridStates:
        """From grids that supply the same buses, but differ in their open line ends and energised branches."""
        count = max(grid.node_count for grid in grids)
        tables = _on_shared_rows([grid.limits for grid in grids], count)
        return cls(
            tuple(
                replace(grid.padded(count), limits=table)
                for grid, table in zip(grids, tables, strict=True)
            ),
            state_at,
        )

    def __len__(self) -> int:
        return len(self.state_at)

    def __getitem__(self, steps: np.ndarray) -> GridStates:
        return GridStates(self.states, self.state_at[steps])

    @cached_property
    def usual(self) -> Grid:
        """The state at most steps. It serves where all agree, and for estimates."""
        return self.states[np.bincount(self.state_at, minlength=1).argmax()]

    def each(self, work: Callable[..., Result], *by_step: np.ndarray) -> Result:
        """`work(grid, *rows)` for the rows of each state, with the results back in the order of the steps."""
        present = np.unique(self.state_at) if len(self.states) > 1 else ()
        if len(present) < 2:
            return work(self.usual, *by_step)
        parts: list[Any] = [
            work(self.states[state], *(array[self.state_at == state] for array in by_step))
            for state in present
        ]
        order = np.argsort(np.argsort(self.state_at, kind="stable"))
        whole: Any = (
            tuple(np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True))
            if isinstance(parts[0], tuple)
            else np.concatenate(parts)[order]
        )
        return whole

    def readings(self, voltage: Complexes) -> Floats:
        return self.each(lambda grid, part: grid.limits.readings(part), voltage)

    def excess(self, voltage: Complexes) -> Floats:
        return self.usual.limits.excess(self.readings(voltage))


def _on_shared_rows(tables: list[LimitTable], node_count: int) -> list[LimitTable]:
    """A branch that is not energised keeps its rows, which then read zero."""
    keyed = [
        table.rows.assign(
            rank=table.rows["kind"].map(KINDS.index),
            end=table.rows.groupby(["kind", "element", "index"]).cumcount(),
        )
        for table in tables
    ]
    rows = pd.concat(keyed).drop_duplicates(ROW_KEY).sort_values(ROW_KEY, ignore_index=True)
    index = pd.MultiIndex.from_frame(rows[ROW_KEY])
    places = [index.get_indexer(pd.MultiIndex.from_frame(each[ROW_KEY])) for each in keyed]
    pairs = np.vstack(
        [place[table.neighbours] for table, place in zip(tables, places, strict=True)]
    )
    shared, spread = rows[tables[0].rows.columns], sp.eye_array(len(rows), format="csc")
    return [
        LimitTable(
            shared,
            resized(spread[:, place] @ table.meter, len(rows), node_count),
            np.unique(pairs, axis=0),
        )
        for table, place in zip(tables, places, strict=True)
    ]
