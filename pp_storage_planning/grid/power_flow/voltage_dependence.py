"""Demand that depends on the voltage at its own node: that of loads, and that of inverters.

The demand that is handed to a power flow is the one at rated voltage, 1 pu. Inverters with a Q(U)
curve add to it. Where loads depend on their voltage, the sum is then multiplied by

    1 + current share · (|V| − 1) + impedance share · (|V|² − 1)

with shares of their own for P and for Q. As in pandapower, that factor applies to all that is
connected to the node, sgens and batteries included, and only gens are exempt.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints

RATED_VM_PU = 1.0
SLOPE_STEP_PU = 1e-7  # on each side, for the difference quotient

# A step of an iteration is shortened by this factor each time that it overshoots.
DAMPING_FACTOR = 0.6
OVERSHOOT_SHARE = 0.4  # of the last correction; a reversal that is larger has overshot

Resample = Callable[[Any], Any]  # picks or averages the rows of an array by step
# From the power in a table and the voltage in pu to the power delivered, each step by inverter.
InverterRule = Callable[[Complexes, Floats], Complexes]


@dataclass(frozen=True, kw_only=True)
class LoadShares:
    """How the loads at some nodes depend on their voltage. Arrays are step by such node.

    Attributes:
        nodes: Those nodes.
        current_share: The share of constant current: its real part for P, its imaginary for Q.
        impedance_share: The share of constant impedance, likewise.
        gen_mw: What gens feed in there.
    """

    nodes: Ints
    current_share: Complexes
    impedance_share: Complexes
    gen_mw: Floats

    def factors(self, vm_pu: Floats) -> Complexes:
        """The factor on P, plus j times that on Q. `vm_pu` is step by node of the whole grid."""
        vm_pu = vm_pu[:, self.nodes]
        return 1 + 1j + self.current_share * (vm_pu - 1) + self.impedance_share * (vm_pu**2 - 1)


@dataclass(frozen=True, kw_only=True)
class Inverters:
    """Inverters that answer their voltage by the same rule. Arrays are step by inverter.

    Attributes:
        nodes: By inverter: its node.
        incidence: Node by inverter: 1 where it is connected. It ends with the last such node, since
            another switching state may have more.
        rule: Gives what they deliver.
        steady_range_pu: The voltages between which that rule has no jump. They may be infinite.
        p_mw: The active power in their table.
        q_mvar: The reactive power in their table.
        demand_factor: The demand per unit of what they deliver. It has their sign and scaling.
    """

    nodes: Ints
    incidence: sp.csr_array
    rule: InverterRule
    steady_range_pu: tuple[float, float]
    p_mw: Floats
    q_mvar: Floats
    demand_factor: Floats

    def added_demand_mva(self, vm_pu: Floats) -> Complexes:
        """Step by row of `incidence`: what they draw more than at rated voltage."""
        delivered_mva = self.rule(self._table_mva, vm_pu[:, self.nodes])
        added_mva = (delivered_mva - self._at_rated_voltage_mva) * self.demand_factor
        return (self.incidence @ added_mva.T).T

    def without_jumps(self) -> Inverters:
        """These inverters as if they stayed, beyond their steady range, as they are at its edge."""
        return replace(self, rule=partial(_within_range, self.rule, self.steady_range_pu))

    @cached_property
    def _table_mva(self) -> Complexes:
        return self.p_mw + 1j * self.q_mvar

    @cached_property
    def _at_rated_voltage_mva(self) -> Complexes:
        return self.rule(self._table_mva, np.full(self.p_mw.shape, RATED_VM_PU))


@dataclass(frozen=True)
class VoltageDependence:
    """All the demand of a grid that depends on voltage. Arguments and results are step by node."""

    loads: LoadShares | None
    inverters: tuple[Inverters, ...]

    def demand_at(self, rated_demand_mva: Complexes, vm_pu: Floats) -> Complexes:
        """The demand at these voltages. Where one is NaN, that is the demand at rated voltage."""
        vm_pu = np.where(np.isfinite(vm_pu), vm_pu, RATED_VM_PU)
        demand_mva = rated_demand_mva.astype(complex)
        for inverters in self.inverters:
            demand_mva[:, : inverters.incidence.shape[0]] += inverters.added_demand_mva(vm_pu)
        loads = self.loads
        if loads is not None:
            without_gens_mva = demand_mva[:, loads.nodes] + loads.gen_mw
            scaled_mva = _scale_each_part(without_gens_mva, loads.factors(vm_pu))
            demand_mva[:, loads.nodes] = scaled_mva - loads.gen_mw
        return demand_mva

    @property
    def has_jumps(self) -> bool:
        return any(np.isfinite(each.steady_range_pu).any() for each in self.inverters)

    def without_jumps(self) -> VoltageDependence:
        return replace(self, inverters=tuple(each.without_jumps() for each in self.inverters))

    def slope(self, rated_demand_mva: Complexes, vm_pu: Floats) -> Complexes:
        """How each node's demand rises with its own voltage, in MVA per pu."""
        above_mva = self.demand_at(rated_demand_mva, vm_pu + SLOPE_STEP_PU)
        below_mva = self.demand_at(rated_demand_mva, vm_pu - SLOPE_STEP_PU)
        return (above_mva - below_mva) / (2 * SLOPE_STEP_PU)

    def by_rated_demand(self, gradient: Complexes, vm_pu: Floats) -> Complexes:
        """Restate a gradient by the power really drawn as one by the demand at rated voltage."""
        if self.loads is None:
            return gradient
        nodes = self.loads.nodes
        gradient = gradient.copy()
        gradient[:, nodes] = _scale_each_part(gradient[:, nodes], self.loads.factors(vm_pu))
        return gradient

    def resampled(self, resample: Resample) -> VoltageDependence:
        """On other steps."""
        return self._combined([self], lambda arrays: resample(arrays[0]))

    @classmethod
    def joined(cls, parts: Sequence[VoltageDependence]) -> VoltageDependence:
        """The steps of all `parts` in a row. They must have the same loads and inverters."""
        return cls._combined(parts, np.concatenate)

    @property
    def nodes(self) -> list[int]:
        """Those of the loads, and then that of each inverter."""
        devices = [self.loads, *self.inverters]
        return [node for device in devices if device for node in device.nodes.tolist()]

    @classmethod
    def _combined(
        cls, parts: Sequence[VoltageDependence], combine: Callable[[list], Any]
    ) -> VoltageDependence:
        """Make each array by step from the list of that array in every part."""

        def combined(devices: Sequence[Any], *names: str) -> Any:
            arrays = {name: [getattr(device, name) for device in devices] for name in names}
            return replace(devices[0], **{name: combine(arrays[name]) for name in names})

        loads = [part.loads for part in parts]
        inverter_groups = zip(*(part.inverters for part in parts), strict=True)
        return cls(
            loads=loads[0] and combined(loads, "current_share", "impedance_share", "gen_mw"),
            inverters=tuple(
                combined(group, "p_mw", "q_mvar", "demand_factor") for group in inverter_groups
            ),
        )


class DampedValue:
    """A value, step by node, that follows a target which in turn depends on it.

    A steep Q(U) curve overreacts to the voltage that it has itself caused, and a plain iteration
    would swing for ever. So each step takes only a share of its correction once it has overshot.

    Attributes:
        value: Where it stands.
        share: By step: how much of a correction is applied.
    """

    def __init__(self, value: Complexes) -> None:
        self.value = value
        self.share: Floats = np.ones(len(value))
        self._last_correction = np.zeros_like(value)

    def follow(self, target: Complexes) -> Complexes:
        """Move towards `target`, and return the new value."""
        correction = target - self.value
        last = self._last_correction
        reversal = -(correction * np.conj(last)).real.sum(axis=1)
        has_overshot = reversal > OVERSHOOT_SHARE * (np.abs(last) ** 2).sum(axis=1)
        self.share = np.where(has_overshot, DAMPING_FACTOR * self.share, self.share)
        self.value = self.value + self.share[:, None] * correction
        self._last_correction = correction
        return self.value

    def keep(self, is_kept: Bools) -> None:
        """Go on with only these steps."""
        self.value = self.value[is_kept]
        self.share = self.share[is_kept]
        self._last_correction = self._last_correction[is_kept]


def _within_range(
    rule: InverterRule, range_pu: tuple[float, float], table_mva: Complexes, vm_pu: Floats
) -> Complexes:
    return rule(table_mva, np.clip(vm_pu, *range_pu))


def _scale_each_part(values: Complexes, factors: Complexes) -> Complexes:
    """Multiply the real parts with each other, and the imaginary parts with each other."""
    return np.asarray(values.real * factors.real + 1j * values.imag * factors.imag, complex)
