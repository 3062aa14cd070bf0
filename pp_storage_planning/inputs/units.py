"""Catches powers that are plainly not in MW."""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.errors import Findings
from pp_storage_planning.grid.demand import Demand
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.solver import blocks, linear_voltage, power_flow
from pp_storage_planning.inputs.horizon import Horizon
from pp_storage_planning.wording import step_name

# Far beyond any overload that a planner studies: voltage collapses at a linear drop of about 0.3 pu.
ABSURD_DROP_PU = 2.0
ABSURD_LOADING_PERCENT = 3000.0


def check_units(grid: Grid, demand: Demand, horizon: Horizon) -> None:
    """Test the peak of each column by itself, so that the message can name the one at fault."""
    findings = Findings()
    for element, labels in demand.labels.items():
        if not len(labels):
            continue
        totals = np.concatenate(
            [_totals(demand, element, block) for block in blocks(grid, len(horizon))]
        )
        for part, (column, unit, kilo) in enumerate((("p_mw", 1, "kW"), ("q_mvar", 1j, "kvar"))):
            step = int(totals[:, part].argmax())
            power = (demand.consumption(element, np.array([step])) / unit).real
            # Gens can carry what the slacks alone could not.
            is_carried = (
                len(grid.held) and not np.isnan(power_flow(grid, demand.at(np.array([step])))).any()
            )
            if not is_carried and _is_absurd(grid, demand.by_node(element, power * unit)):
                largest = int(np.abs(power).argmax())
                findings.append(
                    f"{column} of the {element}s adds up to {totals[step, part]:,.4g} at "
                    f"{step_name(horizon.index, step)}, far beyond what this grid could carry; {element} "
                    f"{labels[largest]} alone has {abs(power[0, largest]):,.4g}. Is it in {kilo}? "
                    "Then divide it by 1000. A factor is 1 at the table's value."
                )
    findings.raise_any()


def _totals(demand: Demand, element: str, steps: Ints) -> Floats:
    power = demand.consumption(element, steps)
    return np.column_stack([np.abs(power.real).sum(axis=1), np.abs(power.imag).sum(axis=1)])


def _is_absurd(grid: Grid, demand: Complexes) -> bool:
    change = linear_voltage(grid, demand) - grid.no_load_voltage
    loading = grid.limits.readings(change)[:, grid.limits.is_current]
    return bool(
        np.abs(change).max() > ABSURD_DROP_PU or loading.max(initial=0) > ABSURD_LOADING_PERCENT
    )
