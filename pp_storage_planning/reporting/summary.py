"""A plan as text that fits on one screen. The page and the sheets use some of its sentences."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from pp_storage_planning.grid.power_flow.limits import EXCHANGE_KINDS
from pp_storage_planning.operation.validation import NO_POWER_FLOW, GridState, exchange_phrases
from pp_storage_planning.reporting.labels import (
    bus_title,
    element_title,
    step_title,
    unit_prefix,
    with_unit,
)
from pp_storage_planning.results.plan import PlanRecord
from pp_storage_planning.wording import format_count, format_number, listing

LINE_WIDTH = 100  # characters
# Longer lists are cut short, so that the summary stays on one screen.
MAX_SITES_LISTED = 10
MAX_OBSTACLES_LISTED = 10
MAX_ELEMENTS_LISTED = 5
WIDE_GAP = 0.05  # above this optimality gap, a plan is not called close to the best


class SizeRow(NamedTuple):
    """One line of what to build: a battery, or the sum of several."""

    title: str
    sn_mva: float
    max_e_mwh: float


def plan_summary(plan: PlanRecord) -> str:
    """Return the text that printing a plan shows."""
    validation = plan.validation
    after_lines = _grid_state_lines(validation.after, validation.steps)
    sections = {
        "Caveats": [f"- {caveat}" for caveat in validation.caveats],
        "Before": _grid_state_lines(validation.before, validation.steps),
        "Build": _battery_lines(plan),
        "Curtailment and load shedding": curtailment_and_shedding_lines(plan),
        "Cost": cost_lines(plan),
        "After": [*after_lines, *shortfall_lines(plan), power_flow_check_line(plan)],
        "Notes": [f"- {note}" for note in plan.notes],
    }
    lines = [f"{plan_title(plan)}: {verdict_clause(plan)}"]
    for heading, body in sections.items():
        if body:
            lines += ["", heading]
            lines += [_wrap_and_indent(line) for line in body]
    return "\n".join(lines)


def plan_title(plan: PlanRecord) -> str:
    return "Given batteries" if plan.method is None else f"Storage plan by {plan.method}"


def verdict_clause(plan: PlanRecord) -> str:
    """Return a clause that says whether the limits hold with the plan, and at how many steps."""
    validation = plan.validation
    all_steps = format_count(validation.steps, "step")
    caveat_count = len(validation.caveats)
    proviso = f", with {format_count(caveat_count, 'caveat')}" if caveat_count else ""
    if validation.ok:
        return f"all limits hold at all {all_steps}{proviso}"
    return f"LIMITS ARE VIOLATED at {validation.after.steps_broken:,} of {all_steps}{proviso}"


def caveat_lines(caveats_by_row: Mapping[Any, list[str]]) -> list[str]:
    """Return the caveats of a table's rows. One that not all rows have names its rows."""
    rows_by_caveat: dict[str, list[Any]] = {}
    for label, caveats in caveats_by_row.items():
        for caveat in caveats:
            rows_by_caveat.setdefault(caveat, []).append(label)
    lines = []
    for caveat, labels in rows_by_caveat.items():
        scope = "" if len(labels) == len(caveats_by_row) else f" for {listing(labels)}"
        lines.append(f"Caveat{scope}: {caveat}")
    return lines


def shortfall_lines(plan: PlanRecord) -> list[str]:
    """Return sentences on how far and why the plan fails to hold the limits; none if it holds."""
    if plan.validation.ok:
        return []
    lines = []
    if math.isfinite(plan.unresolved_mwh):
        lines.append(
            f"{format_number(plan.unresolved_mwh)} MWh a year would still have to be "
            "curtailed or shed."
        )
    lines.append(f"In the way: {listing(plan._obstacles, max_items=MAX_OBSTACLES_LISTED)}.")
    return lines


def curtailment_and_shedding_lines(plan: PlanRecord) -> list[str]:
    """Return a sentence for the plan's curtailment and one for its load shedding, if it has any."""
    lines = []
    if ("sgen", "p_mw") in plan.setpoints:
        sgens = listing(plan.setpoints["sgen", "p_mw"].columns)
        lines.append(f"Curtail {format_number(plan.curtailed_mwh)} MWh a year, at sgen {sgens}.")
    if ("load", "p_mw") in plan.setpoints:
        loads = listing(plan.setpoints["load", "p_mw"].columns)
        lines.append(f"Shed {format_number(plan.lost_load_mwh)} MWh a year, at load {loads}.")
    return lines


def cost_lines(plan: PlanRecord) -> list[str]:
    """Return sentences on what the plan costs, and on how close that is to the optimum."""
    total = plan.costs["total"]
    # A gain that rounds to 0 is shown as a cost of 0.
    yearly = f"{total:z,.0f} a year" if total > -0.5 else f"a gain of {-total:,.0f} a year"
    entries = [
        f"{name.replace('_', ' ')} {cost:,.0f}"
        for name, cost in plan.costs.drop("total").items()
        if round(cost) != 0
    ]
    breakdown = f" ({', '.join(entries)})" if entries else ""
    return [f"{plan.capital:,.0f} up front; {yearly}{breakdown}.", *_optimality_gap_lines(plan)]


def power_flow_check_line(plan: PlanRecord) -> str:
    """Return the sentence that says how the verdict was reached."""
    return (
        "Checked by AC power flow at every step, "
        f"and by runpp at the {plan.validation.steps_by_runpp} most critical."
    )


def _wrap_and_indent(line: str) -> str:
    return textwrap.fill(line, LINE_WIDTH, initial_indent="  ", subsequent_indent="    ")


def _optimality_gap_lines(plan: PlanRecord) -> list[str]:
    if plan.gap is None:
        return []
    if plan.gap > WIDE_GAP:
        return [
            "The search found no cheaper sites, "
            f"but did not rule them out (gap {100 * plan.gap:.0f} %)."
        ]
    if len(plan.sites) == 0:
        return []
    # Rounded up, and never to 0, so that the sentence claims no more than is known.
    gap_per_mille = max(math.ceil(1000 * plan.gap), 1)
    return [f"Within {gap_per_mille / 10:.1f} % of the best that the search's model allows."]


def _grid_state_lines(state: GridState, step_count: int) -> list[str]:
    """Return a line for each kind of violation, or else the extremes of voltage and loading."""
    if state.steps_broken:
        all_steps = format_count(step_count, "step")
        lines = [f"Limits are violated at {state.steps_broken:,} of {all_steps}."]
        for kind, violations in state.violations.groupby("kind", sort=False):
            lines.append(_violation_line(str(kind), violations))
        return lines

    extremes = []
    if math.isfinite(state.min_vm_pu):
        extremes.append(f"voltage {state.min_vm_pu:.4f} to {state.max_vm_pu:.4f} pu")
    if math.isfinite(state.max_loading_percent):
        extremes.append(f"loading up to {state.max_loading_percent:.1f} %")
    extremes += exchange_phrases(state)
    return [f"No violations: {', '.join(extremes)}."]


def _violation_line(kind: str, violations: pd.DataFrame) -> str:
    """Describe the worst violation of one kind, which is the first row, and list the others."""
    worst_row = violations.iloc[0]
    steps = format_count(worst_row.steps, "step")
    worst_step = step_title(worst_row.worst_at)
    if kind == NO_POWER_FLOW:
        return f"- No power flow solution at {steps}, first at {worst_step}."

    if kind in EXCHANGE_KINDS:
        subject = f"Too much {kind}"
    else:
        worst_element = element_title(worst_row.element, worst_row["index"], worst_row["name"])
        subject = f"{kind.capitalize()} of {worst_element}"
    worst_value = with_unit(kind, worst_row.worst)
    line = (
        f"- {subject} at {steps}, worst {worst_value} (limit {worst_row.limit:g}) at {worst_step}"
    )
    other_elements = [
        f"{element} {listing(sorted(rows['index']), max_items=MAX_ELEMENTS_LISTED)}"
        for element, rows in violations[1:].groupby("element")
    ]
    if other_elements:
        line += f"; also {'; '.join(other_elements)}"
    return f"{line}."


def _battery_lines(plan: PlanRecord) -> list[str]:
    """Return the batteries' places, ratings and capacities in aligned columns."""
    if len(plan.sites) == 0:
        return ["Nothing."]
    rows = _size_rows(plan)
    prefix = unit_prefix(plan.sites.sn_mva)
    title_width = max(len(row.title) for row in rows)
    lines = []
    for row in rows:
        rating = f"{row.sn_mva * prefix.per_mega:9{prefix.number_format}} {prefix.symbol}VA"
        capacity = f"{row.max_e_mwh * prefix.per_mega:9{prefix.number_format}} {prefix.symbol}Wh"
        lines.append(f"{row.title:<{title_width}} {rating} {capacity}")
    return lines


def _size_rows(plan: PlanRecord) -> list[SizeRow]:
    """Return a row for each of the largest batteries, one for the rest, and one for the sum."""
    sites = plan.sites
    listed_sites = sites
    if len(sites) > MAX_SITES_LISTED:
        listed_sites = sites.nlargest(MAX_SITES_LISTED - 1, "sn_mva").sort_index()
    smaller_sites = sites.drop(listed_sites.index)

    rows = []
    for label, bus, sn_mva, max_e_mwh in listed_sites[["bus", "sn_mva", "max_e_mwh"]].itertuples():
        rows.append(SizeRow(f"storage {label} at {bus_title(plan, bus)}", sn_mva, max_e_mwh))
    if len(smaller_sites):
        rows.append(_sum_row(f"{len(smaller_sites)} smaller ones, in plan.sites", smaller_sites))
    if len(sites) > 1:
        rows.append(_sum_row("together", sites))
    return rows


def _sum_row(title: str, sites: pd.DataFrame) -> SizeRow:
    return SizeRow(title, sites.sn_mva.sum(), sites.max_e_mwh.sum())
