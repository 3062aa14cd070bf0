"""A plan as a page: any cheaper measure and the plan, then the evidence, then the assumptions."""

from __future__ import annotations

import pandas as pd

from pp_storage_planning.errors import MissingExtraError
from pp_storage_planning.grid.demand import SWITCHING
from pp_storage_planning.grid.power_flow.limits import EXCHANGE_KINDS
from pp_storage_planning.inputs.plausibility import unit_warnings
from pp_storage_planning.operation.validation import GridState
from pp_storage_planning.reporting import other_measures, summary
from pp_storage_planning.reporting.assumptions import plan_assumptions
from pp_storage_planning.reporting.labels import (
    ELLIPSIS,
    short_name,
    step_title,
    unit_prefix,
    with_unit,
    yes_or_no,
)
from pp_storage_planning.reporting.money import business_case_blocks, currency_sentence
from pp_storage_planning.reporting.outages import (
    notable_outages,
    outage_sentences,
    outage_title,
    switches_title,
)
from pp_storage_planning.reporting.page import (
    MONEY_FORMAT,
    Block,
    Bullets,
    Column,
    Page,
    Table,
    Text,
)
from pp_storage_planning.reporting.plan_pictures import plan_pictures
from pp_storage_planning.reporting.plan_sheets import options_table, sites_table
from pp_storage_planning.results.cases import worst_case
from pp_storage_planning.results.plan import PlanRecord
from pp_storage_planning.wording import format_count

# The page shows no more than this. The workbook has it all.
MAX_VIOLATIONS_PER_KIND = 6
MAX_OUTAGES_SHOWN = 12
MAX_OPTION_LENGTH = 200  # characters

SCOPE_OF_VERDICT = (
    "The verdict is for balanced steady state. It covers no {}, short circuits, or errors of "
    "forecasts and measurements."
)
MEASURE_COLUMNS = (
    Column("measure", "Measure"),
    Column("capital", "Up front", MONEY_FORMAT),
    Column("total", "A year", MONEY_FORMAT),
    Column("action", "What to do"),
)
UNSOLVED_COLUMN = Column("steps_unsolved", "Without a power flow", ",d")
VERDICT_COLUMNS = (
    Column("ok", "Holds", yes_or_no),
    Column("decides_size", "Decides a size", lambda decides: "yes" if decides else ""),
    Column("steps_broken", "Steps with a violation", ",d"),
)
EXTREME_COLUMNS = (
    Column("min_vm_pu", "Lowest voltage (pu)", ".4f"),
    Column("max_vm_pu", "Highest voltage (pu)", ".4f"),
    Column("max_loading_percent", "Highest loading (%)", ".1f"),
)


def plan_page(plan: PlanRecord, *, full: bool) -> Page:
    """Return the full report, or else a short page without violations, figures and options."""
    sections = {
        "Cheaper measures" if plan.validation.ok else "Other measures": _better_measures(plan),
        "Recommendation" if other_measures.has_won(plan) else "The plan": _the_plan(plan),
        "Evidence": _before_and_after(plan),
    }
    if full:
        sections["Evidence"] += _violations_and_figures(plan)
        sections["Business case"] = business_case_blocks(plan)
        sections["Assumptions"] = _assumptions(plan)
    elif plan.notes:
        sections["Notes"] = [Bullets(plan.notes)]
    return Page(summary.plan_title(plan), _subtitle(plan), sections)


def _subtitle(plan: PlanRecord) -> str:
    """Return the net's name, if it has one, and the horizon."""
    step_labels = plan.validation.after.by_step.index
    horizon = f"{format_count(len(step_labels), 'step')} of {plan.step_hours:g} h"
    if isinstance(step_labels, pd.DatetimeIndex):
        horizon += f", from {step_title(step_labels[0])} to {step_title(step_labels[-1])}"
    net_name = plan._outline.name
    return f"{net_name}: {horizon}" if net_name else horizon


def _better_measures(plan: PlanRecord) -> list[Block]:
    """Return the measures that beat the plan, if any do."""
    better = other_measures.better_measures(plan)
    if better.empty:
        return []
    sentence = other_measures.better_measure_sentence(plan)
    if not plan.validation.ok:
        sentence = f"This plan does not hold. {sentence}"
    return [
        Text(sentence, "caution"),
        Table.from_frame(better.reset_index(), MEASURE_COLUMNS),
        *(Text(line, "small") for line in other_measures.comparison_lines(plan)),
    ]


def _the_plan(plan: PlanRecord) -> list[Block]:
    """Return the verdict, the cautions, the batteries and their cost."""
    blocks = _verdict_paragraphs(plan)
    blocks += [Text(warning, "caution") for warning in unit_warnings(plan.notes)]
    blocks += [Text(f"Caveat: {caveat}", "caution") for caveat in plan.validation.caveats]
    blocks += [Text(caution, "caution") for caution in plan._cautions]
    if len(plan.sites):
        blocks.append(_battery_table(plan))
    blocks += map(Text, other_measures.reactive_power_lines(plan))
    blocks.append(Text("Cost: " + " ".join(summary.cost_lines(plan))))
    if other_measures.better_measures(plan).empty:
        blocks += [Text(line, "small") for line in other_measures.comparison_lines(plan)]
    if not plan.outages.empty:
        blocks += [Text("Outages", "heading"), Bullets(outage_sentences(plan))]
    blocks += [Text("What this assumes", "heading"), Bullets(plan_assumptions(plan))]
    return blocks


def _verdict_paragraphs(plan: PlanRecord) -> list[Block]:
    """Say what to do and that the limits then hold, or warn that they do not."""
    batteries = _batteries_phrase(plan)
    verdict = summary.verdict_clause(plan, in_capitals=False)
    other_actions = summary.curtailment_and_shedding_lines(plan)
    if _sets_switches(plan):
        other_actions.append("Set the switches as the notes say.")

    if other_measures.has_won(plan):
        verb = "Given" if plan.method is None else "Build"
        sentences = [f"{verb} {batteries}.", *other_actions, f"Then {verdict}."]
        return [Text(" ".join(sentences), "holds")]
    if plan.validation.ok:
        return [Text(" ".join([f"With {batteries}, {verdict}.", *other_actions]))]

    warning = f"Do not rely on this plan. With {batteries}, {verdict}."
    details = [*summary.shortfall_lines(plan), *other_actions]
    return [Text(warning, "violated"), *map(Text, details)]


def _sets_switches(plan: PlanRecord) -> bool:
    return any(len(plan.setpoints[key].columns) for key in SWITCHING if key in plan.setpoints)


def _batteries_phrase(plan: PlanRecord) -> str:
    """Return a phrase such as "2 batteries with a total of 500.0 kVA and 900.0 kWh"."""
    sites = plan.sites
    if len(sites) == 0:
        return "no battery"
    prefix = unit_prefix(sites.sn_mva)
    total_rating = (sites.sn_mva * prefix.per_mega).sum()
    total_capacity = (sites.max_e_mwh * prefix.per_mega).sum()
    size = (
        f"{total_rating:{prefix.number_format}} {prefix.symbol}VA and "
        f"{total_capacity:{prefix.number_format}} {prefix.symbol}Wh"
    )
    if len(sites) == 1:
        return f"1 battery of {size}"
    return f"{len(sites):,} batteries with a total of {size}"


def _battery_table(plan: PlanRecord) -> Table:
    prefix = unit_prefix(plan.sites.sn_mva)
    sites = sites_table(plan)
    sites["rating"] = sites.sn_mva * prefix.per_mega
    sites["capacity"] = sites.max_e_mwh * prefix.per_mega

    columns = [Column("storage", "Storage", "d"), Column("bus", "Bus", "d")]
    if _has_informative_name(sites.bus_name, sites.bus):
        columns.append(Column("bus_name", "Name"))
    columns += [
        Column("rating", f"Power ({prefix.symbol}VA)", prefix.number_format),
        Column("capacity", f"Energy ({prefix.symbol}Wh)", prefix.number_format),
        Column("capital", "Up front", MONEY_FORMAT),
    ]
    return Table.from_frame(sites, columns)


def _has_informative_name(names: pd.Series, labels: pd.Series) -> bool:
    """Return whether some element's name says more than its label."""
    return any(short_name(name, label) for name, label in zip(names, labels, strict=True))


def _before_and_after(plan: PlanRecord) -> list[Block]:
    """Return the key figures of the grid in the base case and with the plan."""
    states = pd.DataFrame([vars(plan.validation.before), vars(plan.validation.after)])
    states["case"] = ["Base case", "With the plan"]

    columns = [Column("case", "Grid"), Column("steps_broken", "Steps with a violation", ",d")]
    if states.steps_unsolved.any():
        columns.append(UNSOLVED_COLUMN)
    columns += EXTREME_COLUMNS
    for kind in EXCHANGE_KINDS:
        if kind in plan.validation.after.by_step:
            states[kind] = states[f"max_{kind}_mw"].clip(lower=0)
            columns.append(Column(kind, f"Highest {kind} (MW)", "z.4g"))
    check = Text(summary.power_flow_check_line(plan), "small")
    return [Table.from_frame(states, columns), *_cases(plan), *_outages(plan), check]


def _cases(plan: PlanRecord) -> list[Block]:
    """Return a table of the cases on the intact grid with the plan, unless there is only one."""
    cases = plan._intact_cases
    if len(cases) == 1:
        return []
    columns = [Column("case", "Case"), *VERDICT_COLUMNS]
    if cases.steps_unsolved.any():
        columns.append(UNSOLVED_COLUMN)
    columns += EXTREME_COLUMNS
    return [
        Text("Each case with the plan", "heading"),
        Table.from_frame(cases.reset_index(), columns),
        Text("The costs, the first table and the figures are for the given profiles.", "small"),
    ]


def _outages(plan: PlanRecord) -> list[Block]:
    """Return a table of the most notable outages with the plan, if there are any."""
    shown = notable_outages(plan, MAX_OUTAGES_SHOWN)
    if shown.empty:
        return []
    cells = shown.assign(
        outage=list(map(outage_title, shown.index)),
        close_switches=shown.close_switches.map(switches_title),
    )
    columns = [Column("outage", "Outage"), *VERDICT_COLUMNS, *EXTREME_COLUMNS]
    if shown.close_switches.map(len).any():
        columns.append(Column("close_switches", "Resupply"))
    if shown.unsupplied_mw.any():
        columns.append(Column("unsupplied_mw", "Unsupplied (MW)", ".3g"))
    blocks: list[Block] = [
        Text("Outages with the plan", "heading"),
        Table.from_frame(cells, columns),
    ]
    omitted_count = len(plan.outages) - len(shown)
    if omitted_count:
        remark = f"These are the hardest. The plan's workbook has {omitted_count:,} more."
        blocks.append(Text(remark, "small"))
    return blocks


def _violations_and_figures(plan: PlanRecord) -> list[Block]:
    blocks = _worst_violations("Violations in the base case", plan.validation.before)
    blocks += _worst_violations("Violations that remain with the plan", plan.validation.after)
    worst_name = worst_case(plan.cases)
    if worst_name in plan.validation.other_cases:
        after = plan.validation.other_cases[worst_name].after
        blocks += _worst_violations(f"Violations that remain in {worst_name!r}", after)
    try:
        blocks += plan_pictures(plan)
    except MissingExtraError as error:
        blocks.append(Text(f"This page has no figures. {error}", "caution"))
    return blocks


def _worst_violations(heading: str, state: GridState) -> list[Block]:
    """Return a table of the worst violations of each kind, or nothing if there are none."""
    shown = state.violations.groupby("kind", sort=False).head(MAX_VIOLATIONS_PER_KIND)
    if len(shown) == 0:
        return []
    blocks: list[Block] = [Text(heading, "heading"), _violations_table(shown)]
    omitted_count = len(state.violations) - len(shown)
    if omitted_count:
        remark = f"These are the worst. The plan's workbook has {omitted_count:,} more."
        blocks.append(Text(remark, "small"))
    return blocks


def _violations_table(violations: pd.DataFrame) -> Table:
    # The rows for the exchange and for steps without a power flow are about the whole net.
    elements = violations.element + " " + violations["index"].astype(str)
    cells = violations.assign(
        element=elements.str.removesuffix(" <NA>"),
        limit=_with_units(violations.kind, violations.limit),
        worst=_with_units(violations.kind, violations.worst),
    )

    columns = [Column("kind", "Kind"), Column("element", "Element")]
    if _has_informative_name(violations["name"], violations["index"]):
        columns.append(Column("name", "Name"))
    columns += [
        # These two are text already. The empty format aligns them as numbers.
        Column("limit", "Limit", ""),
        Column("worst", "Worst", ""),
        Column("worst_at", "At", step_title),
        Column("steps", "Steps", ",d"),
    ]
    return Table.from_frame(cells, columns)


def _with_units(kinds: pd.Series, values: pd.Series) -> list[str]:
    """Return each value with the unit of its kind of violation, or "" where it is missing."""
    return [
        with_unit(kind, value) if pd.notna(value) else ""
        for kind, value in zip(kinds, values, strict=True)
    ]


def _assumptions(plan: PlanRecord) -> list[Block]:
    """Return the notes, the options and the versions."""
    option_lines = []
    for option, rows in options_table(plan).groupby("option", sort=False):
        settings = [f"{field}={_option_text(value)}" for _, field, value in rows.to_numpy()]
        option_lines.append(f"{option}: {', '.join(settings)}")

    versions = ", ".join(f"{package} {version}" for package, version in plan.versions.items())
    footnote = (
        "A limit of None on voltage or loading is the net's own, or else 0.9 pu, 1.1 pu and 100 %. "
        f"Made with {versions}."
    )
    scope = SCOPE_OF_VERDICT.format("outages" if plan.outages.empty else "double outages")
    return [
        Bullets([*plan.notes, scope, currency_sentence(plan.economics)]),
        Text("Options", "heading"),
        Bullets(option_lines),
        Text(footnote, "small"),
    ]


def _option_text(value: object) -> str:
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    if len(text) <= MAX_OPTION_LENGTH:
        return text
    return text[:MAX_OPTION_LENGTH] + ELLIPSIS
