"""Derivatives by the demand at every node.

A gradient is complex. Its real part is the derivative by active demand in MW, and its imaginary
part that by reactive demand in Mvar.
"""

from __future__ import annotations

from dataclasses import dataclass

from pp_storage_planning.arrays import Complexes, Floats, Ints


def along(gradient: Complexes, change_mva: Complexes) -> Floats:
    """The first-order effect of a change in complex demand, element by element."""
    return gradient.real * change_mva.real + gradient.imag * change_mva.imag


@dataclass(frozen=True)
class Gradient:
    """The gradients of some quantities, one in each row.

    Attributes:
        steps: By row: the step that the quantity belongs to.
        by_demand: Row by node: the gradient.
    """

    steps: Ints
    by_demand: Complexes


@dataclass(frozen=True)
class ReadingGradient(Gradient):
    """The gradients of voltages and loadings, with the power flow at which they were taken.

    Attributes:
        limits: By row: the limit whose reading it is.
        readings: By row: that reading, in pu or percent.
        rotation: By row: the unit phasor that turns the measured phasor, so that its real
            part is the quantity that the gradient is of.
        voltage_pu: Step by node.
    """

    limits: Ints
    readings: Floats
    rotation: Complexes
    voltage_pu: Complexes
