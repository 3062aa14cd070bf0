"""The one yardstick for all methods: operate the batteries, replay the setpoints in AC, and price the result."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_storage_planning.grid.demand import TAPS, Profiles
from pp_storage_planning.grid.replay import Replay
from pp_storage_planning.operation import relief
from pp_storage_planning.operation.costs import annuity_factor, capital
from pp_storage_planning.operation.inverter_relief import reactive_setpoints
from pp_storage_planning.operation.operator import Operator
from pp_storage_planning.operation.validation import PlannedGrid, Validation
from pp_storage_planning.wording import counted, rounded


@dataclass(frozen=True)
class Assessment:
    setpoints: Profiles
    energy_mwh: pd.DataFrame
    costs: pd.Series
    validation: Validation
    unresolved_mwh: float
    relief_mwh: dict[str, float]
    notes: tuple[str, ...]


def assess(operator: Operator) -> Assessment:
    study, sites, setpoints = operator.study, operator.sites, setpoints_of(operator)
    operator.progress.show("Checking every step by AC power flow")
    planned = PlannedGrid(study, sites, setpoints)
    after = planned.replay()
    validation = planned.confirmed(after)
    notes = []
    if left_out := int((study.left_alone.base.unsolved | after.unsolved).sum()):
        notes.append(
            f"The energy cost leaves out {counted(left_out, 'step')} without a power flow."
        )
    if not validation.ok and len(sites):
        alone = Operator(study, sites[:0], operator.progress).unresolved_mwh()
        if np.isfinite(alone):
            notes.append(f"Without any battery, {rounded(alone)} MWh a year would be unresolved.")
    return Assessment(
        setpoints=setpoints,
        energy_mwh=stored_mwh(operator),
        costs=yearly_costs(operator, after),
        validation=validation,
        unresolved_mwh=0.0 if validation.ok else operator.unresolved_mwh(),
        relief_mwh=relief_mwh(operator),
        notes=tuple(notes),
    )


def stored_mwh(operator: Operator) -> pd.DataFrame:
    study, sites = operator.study, operator.sites
    reserve = sites.max_e_mwh.to_numpy() * study.battery.min_soc_percent / 100
    return pd.DataFrame(operator.whole.energy + reserve, study.horizon.index, sites.index)


def planned_grid(operator: Operator) -> PlannedGrid:
    return PlannedGrid(operator.study, operator.sites, setpoints_of(operator))


def yearly_total(operator: Operator) -> float:
    after = planned_grid(operator).replay()
    return float(yearly_costs(operator, after)["total"])


def setpoints_of(operator: Operator) -> Profiles:
    study, whole, index = operator.study, operator.whole, operator.study.horizon.index
    setpoints = {
        ("storage", "p_mw"): pd.DataFrame(whole.power.real, index, operator.sites.index),
        ("storage", "q_mvar"): pd.DataFrame(whole.power.imag, index, operator.sites.index),
    }
    for kind in [kind for kind in whole.relief_mw if kind in relief.SOURCES]:
        setpoints |= relief.relief_setpoints(study.demand, kind, whole.relief_mw[kind], index)
    if study.inverter_mva is not None:
        setpoints |= reactive_setpoints(study, whole.relief_mw)
    if TAPS in study.profiles:
        setpoints[TAPS] = study.profiles[TAPS]
    return setpoints | study.switching


def relief_mwh(operator: Operator) -> dict[str, float]:
    hours = operator.study.horizon.step_hours * operator.study.horizon.repeats_per_year
    return {
        kind: float(used_mw.sum() * hours) for kind, used_mw in operator.whole.relief_mw.items()
    }


def yearly_costs(operator: Operator, after: Replay) -> pd.Series:
    study, sites = operator.study, operator.sites
    spent = float(capital(study.battery, sites.sn_mva.to_numpy(), sites.max_e_mwh.to_numpy()).sum())
    bill = np.nansum(study.prices * (after.import_mw - study.left_alone.base.import_mw))
    hours = study.horizon.step_hours * study.horizon.repeats_per_year
    rates, used = relief.allowed_rates(study), relief_mwh(operator)
    costs = {
        "investment": spent * annuity_factor(study.battery, study.economics),
        "maintenance": spent * study.battery.maintenance_percent_per_year / 100,
        "energy": bill * hours,
        **{
            kind: rates.get(kind, 0) * used.get(kind, 0)
            for kind in (relief.CURTAILMENT, relief.LOST_LOAD)
        },
    }
    return pd.Series({**costs, "total": sum(costs.values())}, name="per_year", dtype=float)
