"""The dispatch of some steps of a horizon, and how several such are joined."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.operation.controls import ControlKind


@dataclass(frozen=True)
class Schedule:
    """The dispatch of some steps.

    Attributes:
        steps: Their numbers in the horizon.
        power_mva: Step by site: P + jQ, positive when drawn.
        energy_mwh: Step by site: the energy above the lowest state of charge, at the step's end.
        control_values: Step by node in MW or Mvar, for each allowed kind of control.
        violated: By step: whether a limit is violated, or there is no power flow.
        limit_slack_mw: By step: the slack of all limits in the linear model.
        congested: By step: whether it has a violation or slack, or its stored energy is as
            valuable as only holding a limit can make it.
    """

    steps: Ints
    power_mva: Complexes
    energy_mwh: Floats
    control_values: dict[ControlKind, sp.csr_array]
    violated: Bools
    limit_slack_mw: Floats
    congested: Bools

    @classmethod
    def of_batteries(cls, power_mva: Complexes, energy_mwh: Floats, violated: Bools) -> Schedule:
        """For a whole horizon in which no control acts, and that no solver has seen."""
        return cls(
            steps=np.arange(len(violated)),
            power_mva=power_mva,
            energy_mwh=energy_mwh,
            control_values={},
            violated=violated,
            limit_slack_mw=np.zeros(len(violated)),
            congested=violated,
        )

    @property
    def holds(self) -> bool:
        return not self.violated.any()


def joined(schedules: Sequence[Schedule], steps: Ints) -> Schedule:
    """One schedule for these `steps`. Where schedules overlap, the later one counts."""
    all_steps = np.concatenate([schedule.steps for schedule in schedules])
    row_of_step = np.zeros(all_steps.max() + 1, int)  # in the schedules laid end to end
    np.maximum.at(row_of_step, all_steps, np.arange(len(all_steps)))
    rows = row_of_step[steps]

    arrays = {}
    for name in ("steps", "power_mva", "energy_mwh", "violated", "limit_slack_mw", "congested"):
        by_schedule = [getattr(schedule, name) for schedule in schedules]
        arrays[name] = np.concatenate(by_schedule)[rows]
    control_values = {}
    for kind in schedules[0].control_values:
        by_schedule = [schedule.control_values[kind] for schedule in schedules]
        control_values[kind] = sp.vstack(by_schedule, format="csr")[rows]
    return Schedule(control_values=control_values, **arrays)
