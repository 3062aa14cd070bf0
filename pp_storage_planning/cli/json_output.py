"""What the command prints with --json. docs/command_line.md lists the keys."""

from __future__ import annotations

import json
import math
from typing import Any

import pandas as pd

from pp_storage_planning.reporting.alternatives import (
    alternatives_assumptions,
    alternatives_caveats,
)
from pp_storage_planning.reporting.assumptions import plan_assumptions
from pp_storage_planning.reporting.roadmap import roadmap_assumptions, roadmap_caveats
from pp_storage_planning.results.alternatives import AlternativesRecord
from pp_storage_planning.results.comparison import ComparisonRecord
from pp_storage_planning.results.other_measures import cheaper_measures
from pp_storage_planning.results.plan import PlanRecord
from pp_storage_planning.results.roadmap import RoadmapRecord

TABLE_DECIMALS = 15  # the most that pandas writes


def result_as_json(
    result: PlanRecord | ComparisonRecord | AlternativesRecord | RoadmapRecord,
) -> str:
    """Return the result as strict JSON, which has null in place of NaN and infinity."""
    if isinstance(result, ComparisonRecord):
        fields = _comparison_fields(result)
    elif isinstance(result, AlternativesRecord):
        fields = _alternatives_fields(result)
    elif isinstance(result, RoadmapRecord):
        fields = _roadmap_fields(result)
    else:
        fields = _plan_fields(result)
    return json.dumps(fields, indent=2, allow_nan=False)


def _plan_fields(plan: PlanRecord) -> dict[str, Any]:
    fields = {
        "ok": plan.validation.ok,
        "caveats": plan.validation.caveats,
        "method": plan.method,
        "sites": _table_rows(plan.sites.rename_axis("storage").reset_index()),
        "capital": plan.capital,
        "costs": plan.costs.to_dict(),
        "energy_costs": plan.energy_costs.to_dict(),
        "npv": plan.npv,
        "currency": plan.economics.currency,
        "gap": plan.gap,
        "unresolved_mwh": plan.unresolved_mwh if math.isfinite(plan.unresolved_mwh) else None,
        "violations_before": _table_rows(plan.validation.before.violations),
        "violations": _table_rows(plan.validation.violations),
        "cases": _table_rows(plan.cases.reset_index()),
        "assumes": plan_assumptions(plan),
        "notes": plan.notes,
    }
    if plan._other_measures is not None:
        cheaper = cheaper_measures(plan._other_measures, plan.costs["total"])
        fields["cheaper"] = _table_rows(cheaper.reset_index())
    if not plan.outages.empty:
        fields["outages"] = _table_rows(plan.outages.reset_index())
    if plan.control is not None:
        fields["failures"] = _table_rows(plan.details["failures"])
    return fields


def _comparison_fields(comparison: ComparisonRecord) -> dict[str, Any]:
    return {
        "table": _table_rows(comparison.table.reset_index()),
        "plans": {label: _plan_fields(plan) for label, plan in comparison.plans.items()},
    }


def _alternatives_fields(alternatives: AlternativesRecord) -> dict[str, Any]:
    (break_even,) = _table_rows(alternatives.break_even.to_frame().T)
    return {
        "table": _table_rows(alternatives.table.reset_index()),
        "caveats": alternatives_caveats(alternatives),
        "break_even": break_even,
        "first_broken_year": alternatives.first_broken_year,
        "year": alternatives.year,
        "assumes": alternatives_assumptions(alternatives),
        "notes": alternatives.notes,
    }


def _roadmap_fields(roadmap: RoadmapRecord) -> dict[str, Any]:
    return {
        "table": _table_rows(roadmap.table.reset_index()),
        "caveats": roadmap_caveats(roadmap),
        "actions": {name: _table_rows(table) for name, table in roadmap.actions.items()},
        "years": {name: _table_rows(table.reset_index()) for name, table in roadmap.years.items()},
        "needs": _table_rows(roadmap.needs.reset_index()),
        "first_broken_year": roadmap.first_broken_year,
        "currency": roadmap._horizon.economics.currency,
        "assumes": roadmap_assumptions(roadmap),
        "notes": roadmap.notes,
    }


def _table_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a dict for each row. pandas turns its stamps and missing values into those of JSON."""
    text = table.to_json(orient="records", date_format="iso", double_precision=TABLE_DECIMALS)
    return json.loads(text)
