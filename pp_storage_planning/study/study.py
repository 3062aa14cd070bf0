"""A study: what is fixed for one run, and the cases that its batteries must hold."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Bools, Floats, Ints
from pp_storage_planning.criteria import Outage
from pp_storage_planning.grid.parts import part_grid, part_of_node
from pp_storage_planning.solving.deadline import NO_DEADLINE, Deadline
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.options import RunOptions


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """The checked input of one run. All cases share the batteries, and each has its own dispatch.

    Attributes:
        options: Those that the user gave.
        solver: The name of the conic solver.
        candidates: The node of each bus that may take a battery, by the bus's label.
        cases: At least one. Those on the intact grid have the same nodes and rows of limits, and
            regulate the same devices. Any with an outage come after them.
        outages: Those to check. Only the few that the sizing needs ever become `cases`.
        notes: What was assumed while the input was read.
        inverter_mva: By sgen: its rating, if the reactive power of the sgens may be dispatched.
        started_s: When the run began, by `time.perf_counter`.
        deadline: When sizing and dispatch must stop, whatever they have by then.
    """

    options: RunOptions
    solver: str
    candidates: pd.Series
    cases: tuple[Case, ...]
    outages: tuple[Outage, ...] = ()
    notes: tuple[str, ...]
    inverter_mva: Floats | None = None
    started_s: float = field(default_factory=time.perf_counter)
    deadline: Deadline = NO_DEADLINE

    def __post_init__(self) -> None:
        intact_cases = [case for case in self.cases[1:] if case.outage is None]
        if not all(has_same_model(case, self.main_case) for case in intact_cases):
            raise ValueError("The cases of a study must share their nodes, limits and regulation.")

    @property
    def main_case(self) -> Case:
        """The first case: the given profiles on the intact grid. A plan's costs are this one's."""
        return self.cases[0]

    def with_cases(self, cases: Iterable[Case]) -> Study:
        return replace(self, cases=tuple(cases))

    def with_options(self, **changes: Any) -> Study:
        """This study with other `battery`, `economics` or `siting` options."""
        return replace(self, options=replace(self.options, **changes))

    def with_workers(self, n_jobs: int) -> Study:
        """This study with another number of workers."""
        cases = [replace(case, n_jobs=n_jobs) for case in self.cases]
        return self.with_options(n_jobs=n_jobs).with_cases(cases)

    @cached_property
    def parts(self) -> list[StudyPart]:
        """The parts of the grid that do not couple, and so can be planned apart.

        The list is empty if the grid is all one, or switches, or regulates a voltage, or has a
        limit on its exchange, which all parts share. The resupply in an outage may join them too.
        """
        if any(case.switching or case.outage or case.grids.regulates for case in self.cases):
            return []
        if any(case.limits._caps_exchange for case in self.cases):
            return []
        part_numbers, *in_other_cases = (part_of_node(case.grid) for case in self.cases)
        if not part_numbers.any():
            return []
        if not all(np.array_equal(part_numbers, other) for other in in_other_cases):
            return []
        return [self._part(part_numbers == number) for number in range(part_numbers.max() + 1)]

    def _part(self, is_in_part: Bools) -> StudyPart:
        cases = []
        for case in self.cases:
            grid, nodes = part_grid(case.grid, is_in_part)
            cases.append(case.on_part(grid))
        buses = grid.node_of_bus.index
        candidates = grid.node_of_bus[self.candidates.index[self.candidates.index.isin(buses)]]
        inverter_mva = self.inverter_mva
        if inverter_mva is not None:
            inverter_mva = inverter_mva[self.main_case.net.sgen.bus.isin(buses)]
        study = replace(self, cases=tuple(cases), candidates=candidates, inverter_mva=inverter_mva)
        return StudyPart(study, nodes)


@dataclass(frozen=True)
class StudyPart:
    """The study of one part of the grid, and the number that each of its nodes has in the whole."""

    study: Study
    nodes: Ints


def has_same_model(case: Case, other: Case) -> bool:
    """Whether the steps of both cases can stand in one `GridStates`."""
    return (
        case.grid.node_count == other.grid.node_count
        and case.grid.node_of_bus.equals(other.grid.node_of_bus)
        and case.grid.limits.rows.equals(other.grid.limits.rows)
        and case.grids.regulation.devices == other.grids.regulation.devices
    )
