"""What a plan's summary and report say of the other measures, and of why batteries are bought."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.options import Battery, Economics
from pp_storage_planning.results.alternatives import BASE_CASE, COMPENSATION, MIX
from pp_storage_planning.results.other_measures import cheaper_measures, holding_measures
from pp_storage_planning.results.plan import PlanRecord
from pp_storage_planning.wording import listing

NOT_COMPARED = (
    "This plan was saved without a comparison with other measures. psp.alternatives makes one."
)
MAX_MEASURES_NAMED = 12  # more than there are
# Batteries mainly serve with reactive power if they use this many times as much as active power.
REACTIVE_PER_ACTIVE = 1.5
DURATION_TOLERANCE = 1.02


def better_measures(plan: PlanRecord) -> pd.DataFrame:
    """Return the measures that hold for less; or all that hold, if the plan itself does not."""
    if plan._other_measures is None:
        return pd.DataFrame()
    if not plan.validation.ok:
        return holding_measures(plan._other_measures)
    return cheaper_measures(plan._other_measures, plan.costs["total"])


def has_won(plan: PlanRecord) -> bool:
    """Return whether the plan holds, and every other measure was tried and is no cheaper."""
    measures = plan._other_measures
    if measures is None or not plan.validation.ok:
        return False
    return bool(measures.was_tried.all()) and better_measures(plan).empty


def better_measure_sentence(plan: PlanRecord) -> str:
    """Return the sentence on the best of `better_measures`, of which there must be one."""
    better = better_measures(plan)
    name = measure_title(better.index[0])
    cost = yearly_phrase(better.total.iloc[0], plan.economics)
    if not plan.validation.ok:
        return f"Another measure holds the limits: {name}, for {cost}."
    own_cost = yearly_phrase(plan.costs["total"], plan.economics)
    return f"A cheaper measure holds the limits: {name}, for {cost}. This plan: {own_cost}."


def better_measure_lines(plan: PlanRecord) -> list[str]:
    """Return a line for each of `better_measures`."""
    lines = []
    for name, row in better_measures(plan).iterrows():
        capital = f"{plan.economics._money(row.capital)} up front; " if row.capital else ""
        cost = yearly_phrase(row.total, plan.economics)
        lines.append(f"- {name}: {capital}{cost}: {row.action}.")
    return lines


def comparison_lines(plan: PlanRecord) -> list[str]:
    """Return sentences on the prices assumed, and on which measures were tried."""
    measures = plan._other_measures
    if measures is None:
        return [NOT_COMPARED]
    if BASE_CASE in measures.index:
        return ["The grid holds its limits without any measure."] if len(plan.sites) else []

    better = better_measures(plan)
    lines = _price_lines(plan, holding_measures(measures) if better.empty else better)
    others = measures.drop(better.index)
    costlier = [
        f"{name} ({yearly_phrase(total, plan.economics)})"
        for name, total in holding_measures(others).total.items()
    ]
    untried = others.index[~others.was_tried & (others.error == "")]
    failed = others.index[others.was_tried & ~others.ok]
    if measures.ok.any():
        # A mix is then missing only because it costs no less than a measure alone.
        failed = failed.drop(MIX, errors="ignore")
    for opening, names in (
        ("Tried, and no cheaper", costlier),
        ("Tried without success", failed),
        ("Not tried yet", untried),
    ):
        if len(names):
            lines.append(f"{opening}: {listing(names, MAX_MEASURES_NAMED)}.")
    if len(untried):
        lines[-1] += " plan.cheaper tries them all."
    errors = others.error[others.error != ""]
    return lines + [f"Could not be tried: {name}. {error}" for name, error in errors.items()]


def reactive_power_lines(plan: PlanRecord) -> list[str]:
    """Return a sentence if the batteries are bought for their inverters rather than their energy.

    They then store as little as `Battery` allows, and mostly answer with reactive power.
    """
    sites = plan.sites
    is_violated = plan.validation.before.by_step.broken.to_numpy()
    shortest_hours = DURATION_TOLERANCE * plan.battery.min_duration_hours
    has_least_energy = sites.max_e_mwh.sum() <= max(shortest_hours, 0.1) * sites.sn_mva.sum()
    if not (len(sites) and is_violated.any() and has_least_energy):
        return []
    active_mwh, reactive_mvarh = (
        np.abs(plan.setpoints["storage", column][sites.index].to_numpy()[is_violated]).sum()
        for column in ("p_mw", "q_mvar")
    )
    measures = plan._other_measures
    if measures is not None and measures.ok.get(COMPENSATION, False) and reactive_mvarh:
        return [
            "These batteries are needed only for their inverters' reactive power: compensation "
            "holds the limits without storing any energy."
        ]
    if reactive_mvarh <= REACTIVE_PER_ACTIVE * active_mwh:
        return []
    return [
        "These batteries serve mainly with their inverters' reactive power, and store as little as "
        "Battery.min_duration_hours allows."
    ]


def measure_title(name: str) -> str:
    return "doing nothing" if name == BASE_CASE else name


def yearly_phrase(total: float, economics: Economics) -> str:
    """Return "1,200 a year" or "a gain of 300 a year". A gain that rounds to 0 is a cost of 0."""
    if total > -0.5:
        return f"{economics._money(total)} a year"
    return f"a gain of {economics._money(-total)} a year"


def battery_price_phrase(battery: Battery, economics: Economics) -> str:
    return (
        f"batteries at {economics._price(battery.cost_per_kwh)} per kWh, "
        f"{economics._price(battery.cost_per_kva)} per kVA and "
        f"{economics._price(battery.cost_per_site)} per site, "
        f"over {battery.lifetime_years:g} years"
    )


def prices_sentence(phrases: list[str], economics: Economics) -> str:
    discounting = f"a discount rate of {100 * economics.discount_rate:g} %"
    return f"Prices assumed: {'; '.join([*dict.fromkeys(phrases), discounting])}."


def _price_lines(plan: PlanRecord, compared: pd.DataFrame) -> list[str]:
    if compared.empty:
        return []
    phrases = [phrase for prices in compared.prices if prices for phrase in prices.split("; ")]
    if len(plan.sites):
        phrases.append(battery_price_phrase(plan.battery, plan.economics))
    return [prices_sentence(phrases, plan.economics)]
