"""A plan as flat tables."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import pandas as pd

from pp_storage_planning.operation.costs import capital
from pp_storage_planning.reporting.sheets import Sheets
from pp_storage_planning.reporting.summary import shortfall, title, verdict

if TYPE_CHECKING:
    from pp_storage_planning.api.classes.plan import Plan

SHEETS = ("summary", "sites", "costs", "dispatch", "violations", "options")


def plan_sheets(plan: Plan) -> Sheets:
    costs = plan.costs.rename_axis("entry").reset_index(name="per_year")
    tables = (
        _summary(plan),
        site_rows(plan),
        costs,
        _dispatch(plan),
        _violations(plan),
        option_rows(plan),
    )
    return dict(zip(SHEETS, tables, strict=True))


def site_rows(plan: Plan) -> pd.DataFrame:
    sites = plan.sites
    table = sites.assign(
        bus_name=plan._outline.buses["name"].reindex(sites.bus).to_numpy(),
        capital=capital(plan.battery, sites.sn_mva.to_numpy(), sites.max_e_mwh.to_numpy()),
    )
    return (
        table[["bus", "bus_name", "sn_mva", "max_e_mwh", "capital"]]
        .rename_axis("storage")
        .reset_index()
    )


def option_rows(plan: Plan) -> pd.DataFrame:
    options = [plan.battery, plan.economics, plan.limits, plan.siting, plan.settings]
    rows: list[tuple[str, str, Any]] = []
    while options:
        if dataclasses.is_dataclass(option := options.pop(0)):
            for field in dataclasses.fields(option):
                if dataclasses.is_dataclass(value := getattr(option, field.name)):
                    options.append(value)
                else:
                    rows.append((type(option).__name__, field.name, value))
    return pd.DataFrame(rows, columns=["option", "field", "value"], dtype=object)


def _summary(plan: Plan) -> pd.DataFrame:
    rows = [
        ("plan", title(plan)),
        ("verdict", verdict(plan)),
        *(("shortfall", line) for line in ([] if plan.validation.ok else shortfall(plan))),
        ("capital", plan.capital),
        ("total_per_year", plan.costs["total"]),
        *(
            (name, getattr(plan, name))
            for name in ("unresolved_mwh", "curtailed_mwh", "lost_load_mwh")
        ),
        *((name, getattr(plan, name)) for name in ("gap", "step_hours")),
        ("sign", "In the dispatch, the power of a storage is positive when it charges."),
        *(("note", note) for note in plan.notes),
        *(("version", f"{name} {number}") for name, number in plan.versions.items()),
    ]
    return pd.DataFrame(rows, columns=["item", "value"], dtype=object)


def _dispatch(plan: Plan) -> pd.DataFrame:
    labels = plan.validation.after.by_step.index
    series = {**plan.setpoints, ("storage", "energy_mwh"): plan.energy_mwh}
    columns = {
        f"{element} {label} {column}": values.to_numpy()
        for (element, column), frame in sorted(
            series.items(), key=lambda each: each[0][0] != "storage"
        )
        for label, values in frame.items()
    }
    return pd.DataFrame(
        {
            "time" if isinstance(labels, pd.DatetimeIndex) else "step": labels.to_flat_index(),
            **columns,
        }
    )


def _violations(plan: Plan) -> pd.DataFrame:
    states = {"before": plan.validation.before, "after": plan.validation.after}
    rows = [
        (name, *row)
        for name, state in states.items()
        for row in state.violations.itertuples(index=False)
    ]
    return pd.DataFrame(rows, columns=["state", *plan.validation.violations.columns], dtype=object)
