"""Controls: what can be set at each step to move the voltages and loadings.

Every control has values, bounds and sensitivities. They differ in how they act. A `PowerControl`,
such as curtailment or an inverter's reactive power, changes the demand at a node. `TapPositions`
change the admittances of transformers.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from pp_storage_planning.arrays import Complexes, Floats
from pp_storage_planning.grid.power_flow.gradients import Gradient, ReadingGradient, along


@dataclass(frozen=True, kw_only=True)
class Control(ABC):
    """One kind of control, over some steps and devices.

    Attributes:
        unit: That of the values and bounds.
        values: Step by device: where each is set.
        lower: The least value, by device or step by device.
        upper: The greatest value, likewise.
    """

    unit: ClassVar[str]
    values: Floats
    lower: Floats
    upper: Floats

    def with_values(self, values: Floats) -> Self:
        return replace(self, values=values)

    @abstractmethod
    def sensitivities(self, gradient: ReadingGradient) -> Floats:
        """Row of `gradient` by device: how much the reading rises per unit of this control."""


@dataclass(frozen=True, kw_only=True)
class PowerControl(Control):
    """A control that changes the demand. All its elements at one node count as one device.

    Attributes:
        demand_per_unit: Step by node: the change in complex demand, in MVA per unit of the control.
    """

    demand_per_unit: Complexes

    def demand_change_mva(self) -> Complexes:
        """Step by node: what the present values add to the demand."""
        return self.demand_per_unit * self.values

    def sensitivities(self, gradient: Gradient) -> Floats:
        return along(gradient.by_demand, self.demand_per_unit[gradient.steps])
