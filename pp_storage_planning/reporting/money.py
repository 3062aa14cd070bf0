"""A plan's business case on a page: its present value, its cash flow and its energy costs."""

from __future__ import annotations

from pp_storage_planning.inputs.years import Years
from pp_storage_planning.options import Economics
from pp_storage_planning.reporting.page import MONEY_FORMAT, Block, Column, Table, Text
from pp_storage_planning.results.plan import PlanRecord


def currency_sentence(economics: Economics) -> str:
    if economics.currency is None:
        return "Money has no currency."
    return f"Money is in {economics.currency}."


def business_case_blocks(plan: PlanRecord) -> list[Block]:
    """Return nothing for a plan that neither costs nor gains anything."""
    flows = plan.cash_flow
    used_entries = [entry for entry in flows if flows[entry].round().any()]
    if not used_entries:
        return []
    economics = plan.economics
    horizon_years = Years.of(plan.battery, economics).length_years
    present_value = (
        f"The net present value is {economics._money(plan.npv)}, over {horizon_years:g} years at a "
        f"discount rate of {100 * economics.discount_rate:g} %. Payments are negative, and every "
        "year is taken to be like that of the profiles."
    )
    columns = [Column("year", "Year", "d")]
    for entry in used_entries:
        columns.append(Column(entry, entry.replace("_", " ").capitalize(), MONEY_FORMAT))
    table = Table.from_frame(flows.reset_index(), columns)
    return [Text(present_value), *_energy_costs(plan), table]


def _energy_costs(plan: PlanRecord) -> list[Block]:
    entries = [
        f"{name.replace('_', ' ')} {cost:,.0f}"
        for name, cost in plan.energy_costs.dropna().items()
        if round(cost)
    ]
    if not entries:
        return []
    total = plan.economics._money(plan.costs["energy"])
    return [Text(f"Energy costs {total} a year: {', '.join(entries)}. Negative is a gain.")]
