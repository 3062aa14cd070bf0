"""What a power flow needs to know of each step besides its demand at rated voltage."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.taps import TapPositions
from pp_storage_planning.grid.power_flow.voltage_dependence import Resample, VoltageDependence


@dataclass(frozen=True)
class VoltageSetpoints:
    """The voltage magnitudes of those slacks and gens that follow a profile.

    Attributes:
        nodes: Their nodes.
        vm_pu: Step by such node.
    """

    nodes: Ints
    vm_pu: Floats

    def laid_over(self, nodes: Ints, table_vm_pu: Floats) -> Floats:
        """Step by one of `nodes`: its setpoint if it has a profile, or else its `table_vm_pu`."""
        vm_pu = np.tile(table_vm_pu, (len(self.vm_pu), 1))
        column, profile = np.nonzero(nodes[:, None] == self.nodes)
        vm_pu[:, column] = self.vm_pu[:, profile]
        return vm_pu


@dataclass(frozen=True)
class Regulation:
    """All that sets a voltage or answers one, by step. None stands for a grid without it.

    Attributes:
        taps: The positions of the taps that move. The others are as in the net's tables.
        voltages: The voltage setpoints that follow a profile.
        q_limits_mvar: Step by voltage-controlled node by (least, most): the reactive power that
            its gens can feed in. At such a limit, they no longer hold their voltage.
        dependence: The demand that depends on its voltage.
    """

    taps: TapPositions | None = None
    voltages: VoltageSetpoints | None = None
    q_limits_mvar: Floats | None = None
    dependence: VoltageDependence | None = None

    @property
    def varies(self) -> bool:
        return any(part is not None for part in vars(self).values())

    def __getitem__(self, steps: np.ndarray | slice) -> Regulation:
        return self.resampled(lambda by_step: by_step[steps])

    def resampled(self, resample: Resample) -> Regulation:
        """On other steps: `resample` picks or averages the rows of each array."""
        if not self.varies:
            return self
        return Regulation(
            taps=self.taps and self.taps.with_values(resample(self.taps.values)),
            voltages=self.voltages and replace(self.voltages, vm_pu=resample(self.voltages.vm_pu)),
            q_limits_mvar=None if self.q_limits_mvar is None else resample(self.q_limits_mvar),
            dependence=self.dependence and self.dependence.resampled(resample),
        )

    @classmethod
    def joined(cls, parts: Sequence[Regulation]) -> Regulation:
        """The steps of all `parts` in a row. They must regulate the same devices."""
        first = parts[0]
        positions = [part.taps.values for part in parts if part.taps]
        vm_pu = [part.voltages.vm_pu for part in parts if part.voltages]
        q_limits_mvar = [part.q_limits_mvar for part in parts if part.q_limits_mvar is not None]
        dependences = [part.dependence for part in parts if part.dependence]
        return cls(
            taps=first.taps and first.taps.with_values(np.concatenate(positions)),
            voltages=first.voltages and replace(first.voltages, vm_pu=np.concatenate(vm_pu)),
            q_limits_mvar=np.concatenate(q_limits_mvar) if q_limits_mvar else None,
            dependence=VoltageDependence.joined(dependences) if dependences else None,
        )

    @property
    def devices(self) -> tuple[list[int], list[int], list[int]]:
        """The labels of its transformers, and the nodes of its setpoints and dependent demand."""
        transformers = self.taps.changers.labels.tolist() if self.taps else []
        setpoint_nodes = self.voltages.nodes.tolist() if self.voltages else []
        dependent_nodes = self.dependence.nodes if self.dependence else []
        return transformers, setpoint_nodes, dependent_nodes

    def demand_at(self, rated_demand_mva: Complexes, voltage_pu: Complexes) -> Complexes:
        """Step by node: what is really drawn at these voltages."""
        if self.dependence is None:
            return rated_demand_mva
        return self.dependence.demand_at(rated_demand_mva, np.abs(voltage_pu))

    def no_load_voltage_pu(self, grid: Grid) -> Complexes:
        """Step by node, or one row for all steps. The taps are as in the tables."""
        if self.voltages is None:
            return grid.no_load_voltage_pu[None]
        table_vm_pu = np.abs(grid.slack_voltage_pu)
        vm_pu = self.voltages.laid_over(grid.slack_nodes, table_vm_pu)
        return grid.no_load_voltage_for(grid.slack_voltage_pu * (vm_pu / table_vm_pu))

    def controlled_vm_pu(self, grid: Grid) -> Floats:
        """Step by voltage-controlled node, or one row for all steps: the magnitudes to hold."""
        if self.voltages is None:
            return grid.controlled_vm_pu[None]
        return self.voltages.laid_over(grid.voltage_controlled_nodes, grid.controlled_vm_pu)


AS_IN_THE_TABLES = Regulation()
