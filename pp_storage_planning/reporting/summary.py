"""A plan as text that fits on one screen. The page and the sheets use some of its sentences."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from pp_storage_planning.grid.power_flow.limits import EXCHANGE_KINDS
from pp_storage_planning.inputs.plausibility import unit_warnings
from pp_storage_planning.operation.validation import NO_POWER_FLOW, GridState, exchange_phrases
from pp_storage_planning.reporting.assumptions import plan_assumptions
from pp_storage_planning.reporting.labels import (
    bus_title,
    case_title,
    element_title,
    step_title,
    unit_prefix,
    with_unit,
    yes_or_no,
)
from pp_storage_planning.reporting.other_measures import (
    better_measure_lines,
    better_measure_sentence,
    better_measures,
    comparison_lines,
    has_won,
    reactive_power_lines,
    yearly_phrase,
)
from pp_storage_planning.reporting.outages import (
    notable_outages,
    outage_sentences,
    outage_title,
    switches_title,
)
from pp_storage_planning.results.cases import worst_case
from pp_storage_planning.results.plan import PlanRecord
from pp_storage_planning.wording import format_count, format_number, listing

LINE_WIDTH = 100  # characters
# Longer lists are cut short, so that the summary stays on one screen.
MAX_SITES_LISTED = 10
MAX_OBSTACLES_LISTED = 10
MAX_CASES_LISTED = 8
MAX_OUTAGES_LISTED = 5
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
    scope = ", on the given profiles" if validation.other_cases else ""
    is_beaten = not better_measures(plan).empty
    comparison = comparison_lines(plan)
    heading = "Cheaper measures" if validation.ok else "Other measures"
    warnings = unit_warnings(plan.notes)
    sections = {
        "Warnings": [f"- {warning}" for warning in warnings],
        "Caveats": [f"- {caveat}" for caveat in validation.caveats],
        heading: [*better_measure_lines(plan), *comparison] if is_beaten else [],
        f"Before{scope}": _grid_state_lines(validation.before, validation.steps),
        "Build" if has_won(plan) else "Batteries": [
            *_battery_lines(plan),
            *reactive_power_lines(plan),
        ],
        "Curtailment and load shedding": curtailment_and_shedding_lines(plan),
        "Cost": [*cost_lines(plan), *([] if is_beaten else comparison)],
        **_after_sections(plan),
        "Assumes": plan_assumptions(plan),
        "Notes": [f"- {note}" for note in plan.notes if note not in warnings],
    }
    lines = [f"{plan_title(plan)}: {verdict_clause(plan)}"]
    if is_beaten:
        lines.append(textwrap.fill(better_measure_sentence(plan), LINE_WIDTH))
    for heading, body in sections.items():
        lines += section_lines(heading, body)
    return "\n".join(lines)


def plan_title(plan: PlanRecord) -> str:
    return "Given batteries" if plan.method is None else f"Storage plan by {plan.method}"


def verdict_clause(plan: PlanRecord, *, in_capitals: bool = True) -> str:
    """Return a clause that says whether the limits hold with the plan, and at how many steps."""
    validation = plan.validation
    cases = plan.cases
    all_steps = format_count(validation.steps, "step")
    caveat_count = len(validation.caveats)
    proviso = f", with {format_count(caveat_count, 'caveat')}" if caveat_count else ""
    if validation.ok:
        extent = f"every step of all {len(cases)} cases" if len(cases) > 1 else f"all {all_steps}"
        return f"all limits hold at {extent}{proviso}"

    violated = "limits are violated"
    if not cases.steps_broken.any():
        violated = "the reserve is not kept"
    if in_capitals:
        violated = violated.upper()
    if len(cases) == 1:
        return f"{violated} at {validation.after.steps_broken:,} of {all_steps}{proviso}"
    failing = cases.index[~cases.ok]
    names = listing(map(repr, failing), max_items=3)
    return f"{violated} in {len(failing)} of {len(cases)} cases ({names}){proviso}"


def caveat_lines(caveats_by_row: Mapping[Any, list[str]]) -> list[str]:
    """Return the caveats of a table's rows. One that not all rows have names its rows."""
    return [f"Caveat{scope}: {caveat}" for caveat, scope in scopes(caveats_by_row).items()]


def scopes(sentences_by_row: Mapping[Any, list[str]]) -> dict[str, str]:
    """Return for each sentence the rows that have it, as in " for 1 and 2", or "" if all do."""
    rows_by_sentence: dict[str, list[Any]] = {}
    for label, sentences in sentences_by_row.items():
        for sentence in sentences:
            rows_by_sentence.setdefault(sentence, []).append(label)
    return {
        sentence: "" if len(labels) == len(sentences_by_row) else f" for {listing(labels)}"
        for sentence, labels in rows_by_sentence.items()
    }


def section_lines(heading: str, body: list[str]) -> list[str]:
    """Return an empty line, the heading and its indented body; or nothing without a body."""
    return ["", heading, *map(_wrap_and_indent, body)] if body else []


def shortfall_lines(plan: PlanRecord) -> list[str]:
    """Return sentences on how far and why the plan fails to hold the limits; none if it holds."""
    if plan.validation.ok:
        return []
    lines = []
    if math.isfinite(plan.unresolved_mwh):
        where = f" in {worst_case(plan.cases)!r}" if len(plan.cases) > 1 else ""
        if len(plan.cases) > 1 and worst_case(plan.cases) not in plan._intact_cases.index:
            where += ", if that outage lasted all year"
        lines.append(
            f"{format_number(plan.unresolved_mwh)} MWh a year would still have to be "
            f"curtailed or shed{where}."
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
    other_cases = plan._intact_cases[1:]
    for column, action in (("curtailed_mwh", "curtail"), ("lost_load_mwh", "shed")):
        energy_mwh = other_cases[column]
        if energy_mwh.any():
            lines.append(
                f"The other cases {action} up to {format_number(energy_mwh.max())} MWh a year, in "
                f"{energy_mwh.idxmax()!r}. That is not in the costs."
            )
    shed_mwh = plan.cases.lost_load_mwh.drop(plan._intact_cases.index)
    if shed_mwh.any():
        lines.append(
            f"Outages are held by shedding load, most of all in {shed_mwh.idxmax()!r}. That is not "
            "in the costs. Without Economics.lost_load_cost_per_mwh, batteries are sized for them."
        )
    return lines


def cost_lines(plan: PlanRecord) -> list[str]:
    """Return sentences on what the plan costs, and on how close that is to the optimum."""
    yearly = yearly_phrase(plan.costs["total"], plan.economics)
    entries = [
        f"{name.replace('_', ' ')} {cost:,.0f}"
        for name, cost in plan.costs.drop("total").items()
        if round(cost) != 0
    ]
    breakdown = f" ({', '.join(entries)})" if entries else ""
    first_line = f"{plan.economics._money(plan.capital)} up front; {yearly}{breakdown}."
    return [first_line, *_foresight_lines(plan), *_optimality_gap_lines(plan)]


def power_flow_check_line(plan: PlanRecord) -> str:
    """Return the sentence that says how the verdict was reached."""
    by_runpp = sum(each.steps_by_runpp for each in plan.validation._by_case.values())
    return f"Checked by AC power flow at every step, and by runpp at the {by_runpp} most critical."


def _after_sections(plan: PlanRecord) -> dict[str, list[str]]:
    """Return the grid with the plan. With several cases: their table, and the worst that fails."""
    name = worst_case(plan.cases)
    worst = plan.validation._by_case[name]
    details = [*_grid_state_lines(worst.after, worst.steps), *shortfall_lines(plan)]
    if len(plan.cases) == 1:
        return {"After": [*details, power_flow_check_line(plan)]}
    return {
        "After": [*_case_lines(plan._intact_cases), power_flow_check_line(plan)],
        "Outages": _outage_lines(plan),
        f"After, in {name!r}": [] if worst.ok else details,
    }


def _case_lines(cases: pd.DataFrame) -> list[str]:
    """Return the cases in aligned columns. Of many, those that fail or decide a size come first."""
    by_interest = cases.sort_values(["ok", "decides_size"], ascending=[True, False], kind="stable")
    listed = cases[cases.index.isin(by_interest.index[:MAX_CASES_LISTED])]
    remarks = [
        [f"no power flow at {format_count(count, 'step')}"] if count else []
        for count in listed.steps_unsolved
    ]
    lines = _verdict_columns("case", list(map(case_title, listed.index)), listed, remarks)
    if len(listed) < len(cases):
        lines.append(f"plan.cases has {len(cases) - len(listed):,} more.")
    return lines


def _outage_lines(plan: PlanRecord) -> list[str]:
    """Return sentences on the outages, and the most notable ones in aligned columns."""
    listed = notable_outages(plan, MAX_OUTAGES_LISTED)
    if listed.empty:
        return []
    remarks = [[switches_title(labels)] if labels else [] for labels in listed.close_switches]
    lines = _verdict_columns("outage", list(map(outage_title, listed.index)), listed, remarks)
    if len(listed) < len(plan.outages):
        lines.append(f"plan.outages has {len(plan.outages) - len(listed):,} more.")
    return [*outage_sentences(plan), *lines]


def _verdict_columns(
    heading: str, titles: list[str], rows: pd.DataFrame, remarks: list[list[str]]
) -> list[str]:
    """Return rows of `plan.cases` or `plan.outages` in aligned columns, each with its remarks."""
    width = max(map(len, [heading, *titles]))
    lines = [f"{heading:<{width}}  holds  {'voltage (pu)':>16}  loading (%)"]
    for title, row, own_remarks in zip(titles, rows.itertuples(), remarks, strict=True):
        has_voltage = math.isfinite(row.min_vm_pu)
        voltage = f"{row.min_vm_pu:.4f} to {row.max_vm_pu:.4f}" if has_voltage else ""
        has_loading = math.isfinite(row.max_loading_percent)
        loading = f"{row.max_loading_percent:.1f}" if has_loading else ""
        cells = [f"{title:<{width}}", f"{yes_or_no(row.ok):>5}", f"{voltage:>16}", f"{loading:>11}"]
        if row.decides_size:
            cells.append("decides a size")
        lines.append("  ".join([*cells, *own_remarks]))
    return lines


def _wrap_and_indent(line: str) -> str:
    return textwrap.fill(line, LINE_WIDTH, initial_indent="  ", subsequent_indent="    ")


def _foresight_lines(plan: PlanRecord) -> list[str]:
    """Return the sentence on what the lack of foresight costs, if both plans hold."""
    ideal_costs = plan._costs_with_foresight
    if ideal_costs is None or not plan.validation.ok:
        return []
    extra_costs = plan.costs - ideal_costs
    extra_total = round(extra_costs["total"])
    if extra_total <= 0:
        return ["The lack of foresight costs nothing."]
    ideal_total = ideal_costs["total"]
    percent = f" ({100 * extra_total / ideal_total:.1f} %)" if ideal_total > 0 else ""
    for_batteries = round(extra_costs["investment"] + extra_costs["maintenance"])
    in_operation = extra_total - for_batteries
    split = f": {for_batteries:,} for the batteries and {in_operation:,} in operation"
    if not for_batteries:
        split = ", all of it in operation"
    extra = plan.economics._money(extra_total)
    return [f"The lack of foresight costs {extra} a year{percent}{split}."]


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
