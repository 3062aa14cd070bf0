"""A plan as a page: the recommendation, then the evidence, then the assumptions."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from pp_storage_planning.errors import MissingExtraError
from pp_storage_planning.grid.demand import SWITCHING
from pp_storage_planning.grid.power_flow.limits import OVERLOAD
from pp_storage_planning.operation.validation import GridState
from pp_storage_planning.reporting import plots, summary
from pp_storage_planning.reporting.page import MONEY, Block, Bullets, Page, Picture, Table, Text
from pp_storage_planning.reporting.plan_sheets import option_rows, site_rows
from pp_storage_planning.wording import counted

if TYPE_CHECKING:
    from pp_storage_planning.api.classes.plan import Plan

MOST_VIOLATIONS, MOST_LETTERS = 6, 200
WIDTH_INCHES = 9
LEAST_LOADING = 0.05  # percent; below it the ratings are placeholders
SCOPE = (
    "The verdict is for these profiles, in balanced steady state, with batteries that are operated with perfect "
    "foresight. It covers no outages, forecast errors, short circuits or ageing, and keeps no margin."
)


def plan_page(plan: Plan, *, whole: bool) -> Page:
    labels = plan.validation.after.by_step.index
    span = f"{counted(len(labels), 'step')} of {plan.step_hours:g} h"
    if isinstance(labels, pd.DatetimeIndex):
        span += f", from {summary.when(labels[0])} to {summary.when(labels[-1])}"
    sections = {"Recommendation": _recommendation(plan), "Evidence": _states(plan)}
    if whole:
        sections["Evidence"] += _evidence(plan)
        sections["Assumptions"] = _assumptions(plan)
    elif plan.notes:
        sections["Notes"] = [Bullets(plan.notes)]
    return Page(summary.title(plan), f"{plan._outline.name}: {span}".removeprefix(": "), sections)


def _recommendation(plan: Plan) -> list[Block]:
    sites, (factor, prefix) = site_rows(plan), summary.size_unit(plan.sites.sn_mva)
    form, count = ",.1f" if factor > 1 else ",.3f", counted(len(sites), "battery", "batteries")
    sites[["sn_mva", "max_e_mwh"]] *= factor
    size = f"{sites.sn_mva.sum():{form}} {prefix}VA and {sites.max_e_mwh.sum():{form}} {prefix}Wh"
    built = (
        f"{count} {'with a total of' if len(sites) > 1 else 'of'} {size}"
        if len(sites)
        else "no battery"
    )
    actions = summary.relief_lines(plan)
    if any(key in plan.setpoints and plan.setpoints[key].shape[1] for key in SWITCHING):
        actions.append("Set the switches as the notes say.")
    if not plan.validation.ok:
        lead = Text(
            f"Do not rely on this plan. With {built}, {summary.verdict(plan).lower()}.", "broken"
        )
    elif plan.method is None:
        lead = Text(
            " ".join([f"Given {built}.", *actions, f"Then {summary.verdict(plan)}."]), "holds"
        )
    else:
        lead = Text(
            " ".join([f"Build {built}.", *actions, f"Then {summary.verdict(plan)}."]), "holds"
        )
    blocks: list[Block] = [
        lead,
        *map(Text, [] if plan.validation.ok else [*summary.shortfall(plan), *actions]),
    ]
    blocks += [Text(caution, "caution") for caution in plan._cautions]
    if len(sites):
        columns: dict[str, Any] = {
            "storage": ("Storage", "d"),
            "bus": ("Bus", "d"),
            **_name_column(sites, "bus_name", "bus"),
            "sn_mva": (f"Power ({prefix}VA)", form),
            "max_e_mwh": (f"Energy ({prefix}Wh)", form),
            "capital": ("Up front", MONEY),
        }
        blocks.append(Table.of(sites, columns))
    return [*blocks, Text("Cost: " + " ".join(summary.cost_lines(plan)))]


def _name_column(rows: pd.DataFrame, names: str, labels: str) -> dict[str, Any]:
    """Only if some name says more than its label."""
    return {names: ("Name", str)} if any(map(summary.short_name, rows[names], rows[labels])) else {}


def _states(plan: Plan) -> list[Block]:
    states = {"Left alone": plan.validation.before, "With the plan": plan.validation.after}
    table = pd.DataFrame([vars(state) for state in states.values()]).assign(state=list(states))
    columns: dict[str, Any] = {
        "state": ("Grid", str),
        "steps_broken": ("Steps broken", ",d"),
        **(
            {"steps_unsolved": ("Without a power flow", ",d")} if table.steps_unsolved.any() else {}
        ),
        "min_vm_pu": ("Lowest voltage (pu)", ".4f"),
        "max_vm_pu": ("Highest voltage (pu)", ".4f"),
        "max_loading_percent": ("Highest loading (%)", ".1f"),
    }
    return [Table.of(table, columns), Text(summary.check_lines(plan)[-1], "small")]


def _evidence(plan: Plan) -> list[Block]:
    tables = [
        *_violations("What breaks in the grid left alone", plan.validation.before),
        *_violations("What is still broken with the plan", plan.validation.after),
    ]
    try:
        return [*tables, *(_picture(*each) for each in _figures(plan))]
    except MissingExtraError as error:
        return [*tables, Text(f"This page has no figures. {error}", "caution")]


def _violations(heading: str, state: GridState) -> list[Block]:
    if not len(rows := state.violations.groupby("kind", sort=False).head(MOST_VIOLATIONS)):
        return []
    forms = ["{:.2f} %" if kind == OVERLOAD else "{:.5f} pu" for kind in rows.kind]
    shown = rows.assign(
        element=(rows.element + " " + rows["index"].astype(str)).str.removesuffix(" <NA>"),
        **{
            name: [
                form.format(value) * pd.notna(value)
                for form, value in zip(forms, rows[name], strict=True)
            ]
            for name in ("limit", "worst")
        },
    )
    columns: dict[str, Any] = {
        "kind": ("Kind", str),
        "element": ("Element", str),
        **_name_column(rows, "name", "index"),
        "limit": ("Limit", ""),
        "worst": ("Worst", ""),
        "worst_at": ("At", summary.when),
        "steps": ("Steps", ",d"),
    }
    left_out = len(state.violations) - len(rows)
    more = [
        Text(f"These are the worst. The plan's workbook has {left_out:,} more.", "small")
    ] * bool(left_out)
    return [Text(heading, "heading"), Table.of(shown, columns), *more]


def _figures(plan: Plan) -> list[tuple[Callable[[Any], object], float, str]]:
    """How to draw each, its height in inches, and its caption."""
    figures: list[tuple[Callable[[Any], object], float, str]] = [
        (
            plan.plot_grid,
            6,
            "Where the grid left alone breaks a limit, and where the batteries go.",
        ),
        (
            plan.plot_voltage,
            3.2,
            "The voltages that come closest to their limits, before and after.",
        ),
    ]
    if plan.validation.before.max_loading_percent > LEAST_LOADING:
        figures.append(
            (
                plan.plot_loading,
                3.2,
                "The loading that comes closest to its limit, before and after.",
            )
        )
    if len(plan.sites):
        figures += [
            (
                plan.plot_dispatch,
                3.4,
                "The batteries' power on the critical days. Positive is charging.",
            ),
            (plan.plot_state_of_charge, 3, "Their state of charge on those days."),
        ]
    if plan.validation.steps * plan.step_hours >= 48 and (
        len(plan.sites) or plan.validation.before.steps_broken
    ):
        figures.append((plan.plot_year, 3.2, "The whole horizon, by day and hour."))
    if plan.costs.round().any():
        figures.append(
            (plan.plot_costs, 2.6, "Costs against leaving the grid alone. Negative is a gain.")
        )
    for name, figure in plots.method_figures(plan).items():
        figures.append(
            (lambda ax, name=name: plan.plot_method(ax, figure=name), figure.height, figure.caption)
        )  # type: ignore[misc]
    return figures


def _picture(draw: Callable[[Any], object], height: float, caption: str) -> Picture:
    matplotlib, buffer = plots.matplotlib(), io.BytesIO()
    # Text stays text, which the browser draws in any script. The user's own style stays out of the page.
    style = {"svg.fonttype": "none", "svg.hashsalt": "plan"}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = matplotlib.figure.Figure((WIDTH_INCHES, height), layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
    return Picture(base64.b64encode(buffer.getvalue()).decode(), caption)


def _assumptions(plan: Plan) -> list[Block]:
    blocks: list[Block] = [
        Bullets([*plan.notes, SCOPE, "Money has no currency."]),
        Text("Options", "heading"),
    ]
    rows = [
        (
            str(option),
            ", ".join(f"{field}={_short(value)}" for _, field, value in fields.to_numpy()),
        )
        for option, fields in option_rows(plan).groupby("option", sort=False)
    ]
    made_with = ", ".join(f"{name} {number}" for name, number in plan.versions.items())
    return [
        *blocks,
        Bullets([f"{option}: {fields}" for option, fields in rows]),
        Text(
            f"A limit of None is the net's own, or else 0.9 pu, 1.1 pu and 100 %. Made with {made_with}.",
            "small",
        ),
    ]


def _short(value: object) -> str:
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    return text if len(text) <= MOST_LETTERS else text[:MOST_LETTERS] + "..."
