"""Several plans side by side."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pp_storage_planning.api.classes.exports import Exports
from pp_storage_planning.api.classes.plan import Plan
from pp_storage_planning.reporting.page import MONEY, Block, Bullets, Page, Table, Text, yes_or_no
from pp_storage_planning.reporting.plan_sheets import site_rows
from pp_storage_planning.reporting.sheets import Sheets
from pp_storage_planning.reporting.summary import WIDTH

COLUMNS: dict[str, Any] = {
    "ok": ("Holds", yes_or_no),
    "sites": ("Sites", ".0f"),
    "sn_mva": ("Power (MVA)", ",.3f"),
    "max_e_mwh": ("Energy (MWh)", ",.3f"),
    "capital": ("Up front", MONEY),
    "total": ("A year", MONEY),
    "unresolved_mwh": ("Unresolved (MWh a year)", ",.2f"),
}
SHEETS = ("comparison", "sites", "notes")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Exports):
    """Several plans side by side.

    Attributes:
        table: One row for each plan: `ok`, the number of `sites`, their `sn_mva` and `max_e_mwh` together,
            `capital` up front, the `total` per year, and `unresolved_mwh`. From `compare` also the `seconds`
            that each took, and the `reason` why a method has no plan.
        plans: The plans, under the labels of the table's rows.
    """

    table: pd.DataFrame
    plans: dict[Any, Plan]

    def __repr__(self) -> str:
        digits = {
            "sn_mva": 4,
            "max_e_mwh": 4,
            "capital": 0,
            "total": 0,
            "unresolved_mwh": 2,
            "seconds": 1,
        }
        text = self.table.drop(columns="reason", errors="ignore").round(digits).to_string()
        return "\n\n".join([text, *(textwrap.fill(each, WIDTH) for each in self._refusals())])

    def _refusals(self) -> list[str]:
        return [
            f"{label} has no plan. {reason}"
            for label, reason in self.table.get("reason", {}).items()
            if reason
        ]

    def _notes(self) -> list[str]:
        """Those that all plans share stand once."""
        each = {label: plan.notes for label, plan in self.plans.items()}
        shared = [
            note
            for note in next(iter(each.values()), [])
            if all(note in notes for notes in each.values())
        ]
        return shared + [
            f"For {label}: {note}"
            for label, notes in each.items()
            for note in notes
            if note not in shared
        ]

    def _page(self, *, whole: bool) -> Page:
        name = str(self.table.index.name)
        rows = self.table.assign(label=list(map(str, self.table.index)))
        table = Table.of(rows, {"label": (name, str), **COLUMNS, "seconds": ("Time (s)", ",.1f")})
        # The rows of a sweep answer different questions, so none of them is the best.
        lead = [cheapest_that_holds(self.table)] if "reason" in self.table else []
        sections: dict[str, list[Block]] = {"Plans": [*lead, table, *map(Text, self._refusals())]}
        if whole and (notes := self._notes()):
            sections["Assumptions"] = [Bullets(notes)]
        return Page(
            f"Plans by {name}",
            "Each is operated, checked by AC power flow and priced in one way.",
            sections,
        )

    def _sheets(self) -> Sheets:
        name = str(self.table.index.name)
        sites = [
            {name: label, **row}
            for label, plan in self.plans.items()
            for row in site_rows(plan).to_dict("records")
        ]
        tables = (
            self.table.reset_index(),
            pd.DataFrame(sites or {name: []}),
            pd.DataFrame({"note": self._notes()}),
        )
        return dict(zip(SHEETS, tables, strict=True))


def cheapest_that_holds(table: pd.DataFrame) -> Text:
    if not len(totals := table.total[table.ok]):
        return Text("None of these holds the limits.", "broken")
    best = totals.round().idxmin()
    return Text(
        f"Of those that hold the limits, the cheapest is {best}, at {totals[best]:{MONEY}} a year.",
        "holds",
    )


def side_by_side(
    plans: dict[Any, Plan], name: str, labels: Iterable[Any] | None = None
) -> Comparison:
    """A label without a plan gets an empty row."""
    labels = list(plans if labels is None else labels)
    rows = [_row(plans[label]) if label in plans else {"ok": False} for label in labels]
    index = pd.Index(
        labels, name=name, dtype=object if None in labels else None, tupleize_cols=False
    )
    return Comparison(pd.DataFrame(rows, index, list(COLUMNS)), plans)


def _row(plan: Plan) -> dict[str, Any]:
    return {
        "ok": plan.validation.ok,
        "sites": len(plan.sites),
        **plan.sites[["sn_mva", "max_e_mwh"]].sum(),
        "capital": plan.capital,
        "total": plan.costs["total"],
        "unresolved_mwh": plan.unresolved_mwh,
    }
