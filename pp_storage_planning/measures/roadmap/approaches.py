"""The sequences of measures that a roadmap tries."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

from pp_storage_planning.grid.power_flow.limits import OVERVOLTAGE, UNDERVOLTAGE
from pp_storage_planning.measures.roadmap.effort import Effort
from pp_storage_planning.measures.roadmap.growing_study import GrowingStudy
from pp_storage_planning.measures.roadmap.solutions import CONTROLS, Approach
from pp_storage_planning.measures.roadmap.staging import Staging
from pp_storage_planning.operation.costs import yearly_share
from pp_storage_planning.operation.outages.storage_need import estimated_capital
from pp_storage_planning.results.alternatives import (
    COMPENSATION,
    FIXED_TAPS,
    REGULATED_TRANSFORMER,
    REINFORCEMENT,
    STORAGE,
)

NO_MEASURE = Approach(())
ESTIMATE_ERROR_FACTOR = 2.0  # batteries may cost this many times less than their estimate


def pure_approaches(
    study: GrowingStudy, measures: Collection[str], effort: Effort
) -> dict[str, Approach]:
    """Reinforcement alone and storage alone, as far as they are allowed."""
    storage = Approach((STORAGE,), keeps_final_buses=True)
    if not effort.refines_pure:
        # Batteries for the first year alone would do for no other, so two equal steps are better.
        storage = replace(storage, first_year=(storage.start(study) + study.last_year) // 2)
    approaches = {REINFORCEMENT: Approach((REINFORCEMENT,)), STORAGE: storage}
    return {name: approach for name, approach in approaches.items() if name in measures}


def mixed_approaches(
    study: GrowingStudy, measures: Collection[str], effort: Effort
) -> list[Approach]:
    """Each allowed measure, by itself and after fixed taps or regulated transformers."""
    controls = tuple(name for name in CONTROLS if name in measures)
    endings = [(), (COMPENSATION,), (REINFORCEMENT,), (STORAGE,)]
    if controls:
        endings += [controls, (*controls, STORAGE)]

    def after(*beginning: str) -> list[Approach]:
        sequences = [(*beginning, *ending) for ending in endings]
        return [Approach(names) for names in sequences if names and set(names) <= set(measures)]

    tries_taps_first = effort.settles_for_taps and FIXED_TAPS in measures
    if not (tries_taps_first and _taps_hold_the_voltages(study, study.first_broken_year or 0)):
        return [*after(), *after(FIXED_TAPS), *after(REGULATED_TRANSFORMER)]
    if _taps_hold_the_voltages(study, study.last_year):
        return after(FIXED_TAPS)
    regulated = [each for each in after(REGULATED_TRANSFORMER) if not each.sizes_batteries]
    return [*after(FIXED_TAPS), *regulated]


def deferring_approaches(staging: Staging) -> Iterator[Approach]:
    """Batteries in place of a staging's most expensive upgrade, and in place of its last ones."""
    upgrades = [each for each in staging.purchases if each.measure == REINFORCEMENT]
    if not upgrades:
        return
    most_expensive = max(upgrades, key=lambda each: each.capital)
    equipment = staging.solutions[most_expensive.year].equipment
    others = tuple(asset for asset in equipment.assets if asset != most_expensive.asset)
    if others:
        yield Approach((STORAGE,), replace(equipment, assets=others), most_expensive.year)
    last_year = upgrades[-1].year
    if upgrades[0].year < last_year:
        yield Approach((STORAGE,), staging.solutions[last_year - 1].equipment, last_year)


def least_yearly_cost(study: GrowingStudy, approach: Approach) -> float:
    """What owning its first batteries and other assets costs at least, without sizing them."""
    options = study.today.options
    search = study.search(approach.start(study))
    before = approach.without_batteries(search)
    equipment = before.equipment
    if equipment.curtailment or equipment.reactive_power:
        capital = options.battery.cost_per_site  # the estimate knows no controls
    else:
        changed = search.study_with(equipment)
        estimates = [
            estimated_capital(changed, case) for case in search.cases_and_outages(equipment)
        ]
        capital = max(estimates) / ESTIMATE_ERROR_FACTOR
    return capital * yearly_share(options.battery, options.economics) + before.costs["investment"]


def _taps_hold_the_voltages(study: GrowingStudy, year: int) -> bool:
    search = study.search(year)
    cases = search.cases_and_outages(search.add(FIXED_TAPS).equipment)
    kinds = {kind for case in cases for kind, _, _ in case.worst_violations.index}
    return not kinds & {OVERVOLTAGE, UNDERVOLTAGE}
