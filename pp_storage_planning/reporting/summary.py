"""A plan as text that fits on one screen."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

import pandas as pd

from pp_storage_planning.grid.outline import as_text
from pp_storage_planning.grid.power_flow.limits import OVERLOAD
from pp_storage_planning.operation.validation import NO_POWER_FLOW, GridState
from pp_storage_planning.wording import counted, listing, printable, rounded

if TYPE_CHECKING:
    from pp_storage_planning.api.classes.plan import Plan

WIDTH = 100
MOST_SITES = 10
LONGEST_NAME = 28
WIDE_GAP = 0.05


def summary(plan: Plan) -> str:
    validation = plan.validation
    sections = {
        f"{title(plan)}: {verdict(plan)}": [],
        "Before": _state(validation.before, validation.steps),
        "Build": _sites(plan),
        "Turn down": relief_lines(plan),
        "Cost": cost_lines(plan),
        "After": [*_state(validation.after, validation.steps), *check_lines(plan)],
        "Notes": [f"- {note}" for note in plan.notes],
    }
    lines = [next(iter(sections))]
    for heading, body in sections.items():
        if body:
            wrapped = [
                textwrap.fill(line, WIDTH, initial_indent="  ", subsequent_indent="    ")
                for line in body
            ]
            lines += ["", heading, *wrapped]
    return "\n".join(lines)


def title(plan: Plan) -> str:
    return "Given batteries" if plan.method is None else f"Storage plan by {plan.method}"


def verdict(plan: Plan) -> str:
    validation = plan.validation
    if validation.ok:
        return f"all limits hold at all {counted(validation.steps, 'step')}"
    return f"LIMITS ARE BROKEN at {validation.after.steps_broken:,} of {counted(validation.steps, 'step')}"


def shortfall(plan: Plan) -> list[str]:
    lines = [f"In the way: {listing(plan._obstacles, most=10)}."]
    if math.isfinite(plan.unresolved_mwh):
        lines.insert(
            0,
            f"{rounded(plan.unresolved_mwh)} MWh a year would still have to be curtailed or shed.",
        )
    return lines


def _state(state: GridState, steps: int) -> list[str]:
    if state.steps_broken:
        kinds = state.violations.groupby("kind", sort=False)
        return [f"Limits are broken at {state.steps_broken:,} of {counted(steps, 'step')}."] + [
            _violation(str(kind), rows) for kind, rows in kinds
        ]
    ranges = [f"voltage {state.min_vm_pu:.4f} to {state.max_vm_pu:.4f} pu"] * math.isfinite(
        state.min_vm_pu
    )
    ranges += [f"loading up to {state.max_loading_percent:.1f} %"] * math.isfinite(
        state.max_loading_percent
    )
    return [f"No violations: {', '.join(ranges)}."]


def _violation(kind: str, rows: pd.DataFrame) -> str:
    worst = rows.iloc[0]
    if kind == NO_POWER_FLOW:
        return f"- No power flow solution at {counted(worst.steps, 'step')}, first at {when(worst.worst_at)}."
    reading = (
        f"{worst.worst:.2f} % (limit {worst.limit:g})"
        if kind == OVERLOAD
        else f"{worst.worst:.5f} pu (limit {worst.limit:g})"
    )
    name = f" ({text})" if (text := short_name(worst["name"], worst["index"])) else ""
    others = [
        f"{element} {listing(sorted(group['index']), most=5)}"
        for element, group in rows[1:].groupby("element")
    ]
    return (
        f"- {kind.capitalize()} of {worst.element} {worst['index']}{name} at {counted(worst.steps, 'step')}, "
        f"worst {reading} at {when(worst.worst_at)}"
        + (f"; also {'; '.join(others)}." if others else ".")
    )


def short_name(name: Any, label: int) -> str:
    """A name on one line, or nothing if it adds nothing to the label."""
    if (text := printable(as_text(name))) == str(label):
        return ""
    return text if len(text) <= LONGEST_NAME else text[: LONGEST_NAME - 3] + "..."


def bus_title(plan: Plan, bus: int) -> str:
    name = short_name(plan._outline.buses["name"].get(bus), bus)
    return f"bus {bus} ({name})" if name else f"bus {bus}"


def size_unit(sn_mva: pd.Series) -> tuple[float, str]:
    """The factor and the prefix that suit these ratings."""
    return (1e3, "k") if sn_mva.max() < 1 else (1, "M")


def _sites(plan: Plan) -> list[str]:
    sites = plan.sites
    if not len(sites):
        return ["Nothing."]
    factor, prefix = size_unit(sites.sn_mva)
    shown = (
        sites if len(sites) <= MOST_SITES else sites.nlargest(MOST_SITES - 1, "sn_mva").sort_index()
    )
    rows = [
        (f"storage {label} at {bus_title(plan, bus)}", mva, mwh)
        for label, bus, mva, mwh in shown[["bus", "sn_mva", "max_e_mwh"]].itertuples()
    ]
    if len(rest := sites.drop(shown.index)):
        rows.append(
            (f"{len(rest)} smaller ones, in plan.sites", rest.sn_mva.sum(), rest.max_e_mwh.sum())
        )
    if len(sites) > 1:
        rows.append(("together", sites.sn_mva.sum(), sites.max_e_mwh.sum()))
    width, digits = max(len(row[0]) for row in rows), 1 if factor > 1 else 3
    return [
        f"{where:<{width}} {mva * factor:9,.{digits}f} {prefix}VA {mwh * factor:9,.{digits}f} {prefix}Wh"
        for where, mva, mwh in rows
    ]


def relief_lines(plan: Plan) -> list[str]:
    actions = (("Curtail", "sgen", plan.curtailed_mwh), ("Shed", "load", plan.lost_load_mwh))
    return [
        f"{verb} {rounded(mwh)} MWh a year, at {element} {listing(plan.setpoints[element, 'p_mw'].columns)}."
        for verb, element, mwh in actions
        if (element, "p_mw") in plan.setpoints
    ]


def cost_lines(plan: Plan) -> list[str]:
    parts = [
        f"{name.replace('_', ' ')} {cost:,.0f}"
        for name, cost in plan.costs.drop("total").items()
        if round(cost)
    ]
    total = plan.costs["total"]
    yearly = f"{total:,.0f} a year" if total > -0.5 else f"a gain of {-total:,.0f} a year"
    lines = [
        f"{plan.capital:,.0f} up front; {yearly}".replace("; -0 ", "; 0 ")
        + (f" ({', '.join(parts)})." if parts else ".")
    ]
    if plan.gap is not None and plan.gap > WIDE_GAP:
        lines.append(
            f"The search found no cheaper sites, but did not rule them out (gap {100 * plan.gap:.0f} %)."
        )
    elif plan.gap is not None and len(plan.sites):
        lines.append(
            f"Within {max(math.ceil(1000 * plan.gap), 1) / 10:.1f} % of the best that the search's model allows."
        )
    return lines


def check_lines(plan: Plan) -> list[str]:
    check = f"Checked by AC power flow at every step, and by runpp at the {plan.validation.steps_by_runpp} most critical."
    return [check] if plan.validation.ok else [*shortfall(plan), check]


def when(label: Any) -> str:
    return f"{label:%Y-%m-%d %H:%M}" if isinstance(label, pd.Timestamp) else f"step {label}"
