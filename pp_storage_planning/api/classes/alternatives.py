"""The measures side by side, and how to put one into a net."""

from __future__ import annotations

import copy
import textwrap
from dataclasses import dataclass

import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.api.classes.comparison import cheapest_that_holds
from pp_storage_planning.api.classes.exports import Exports
from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.demand import Profiles, overlay
from pp_storage_planning.grid.outline import Outline
from pp_storage_planning.grid.write_back import write_batteries, write_controllers
from pp_storage_planning.measures.changes import write_changes
from pp_storage_planning.operation.validation import Validation
from pp_storage_planning.options import Battery
from pp_storage_planning.reporting.page import MONEY, Bullets, Page, Table, yes_or_no
from pp_storage_planning.reporting.sheets import Sheets
from pp_storage_planning.reporting.summary import WIDTH
from pp_storage_planning.wording import counted, listing

SHEETS = ("alternatives", "changes", "sites", "notes")


@dataclass(frozen=True, kw_only=True, eq=False)
class Measure:
    """One row of `Alternatives.table` in full.

    Attributes:
        changes: The new `value` for each `element`, `index` and `column` of the net.
        sites: New batteries, as in a `Plan`. So are `setpoints`, `energy_mwh` and `validation`.
        costs: Per year, as in a `Plan`. The `investment` includes reinforcement.
    """

    changes: pd.DataFrame
    sites: pd.DataFrame
    setpoints: Profiles
    energy_mwh: pd.DataFrame
    costs: pd.Series
    validation: Validation


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Alternatives(Exports):
    """The ways to hold a grid's limits, each checked by AC power flow at every step.

    Attributes:
        table: One row for each: `ok`, `capital` up front, the `total` per year, `steps_broken`, `min_vm_pu`,
            `max_vm_pu`, `max_loading_percent`, the `curtailed_share` of the yearly generation, and the `action`.
        measures: Each row in full.
        break_even: The `factor` on the battery's costs at which the storage row equals the best row without
            batteries, and `cost_per_kwh`, `cost_per_kva` and `cost_per_site` at that factor. NaN if there is none.
        first_broken_year: The first year of the horizon in which the grid left alone breaks a limit, or None.
        year: The year that the rows are for. The profiles are those of year 0.
        notes: Every assumption that was made on your behalf.
    """

    table: pd.DataFrame
    measures: dict[str, Measure]
    break_even: pd.Series
    first_broken_year: int | None
    year: int
    notes: list[str]
    _battery: Battery
    _profiles: Profiles
    _outline: Outline

    def apply(self, measure: str, net: pandapowerNet) -> None:
        """Put a row into `net`: its changes, its batteries, and controllers for the profiles and its setpoints.

        `run_timeseries` then replays it at the steps of `Plan.add_controllers`. Changed lines, transformers and
        scalings stay changed, so give each row its own copy of the net.
        """
        if measure not in self.measures:
            raise InputError(
                f"measure is {measure!r}, but must be {listing(map(repr, self.measures), most=9)}."
            )
        row, draft = self.measures[measure], copy.copy(net)
        if differences := self._outline.differences(net, self.measures["nothing"].setpoints):
            raise InputError(
                f"This is not the net that the rows were made for: {'; '.join(differences[:4])}. "
                "Give each row its own copy of that net."
            )
        changes = {
            (element, label, column): value
            for element, label, column, value in row.changes.to_numpy()
        }
        write_batteries(draft, row.sites, self._battery, row.energy_mwh.iloc[-1])
        write_changes(draft, changes)
        write_controllers(
            draft, row.sites, overlay(self._profiles, row.setpoints), row.energy_mwh.index
        )
        dict.update(net, draft)

    def _page(self, *, whole: bool) -> Page:
        table = Table.of(
            self.table.reset_index(),
            {
                "measure": ("Measure", str),
                "ok": ("Holds", yes_or_no),
                "steps_broken": ("Steps broken", ",d"),
                "capital": ("Up front", MONEY),
                "total": ("A year", MONEY),
                "action": ("What to do", str),
            },
        )
        return Page(
            "Ways to hold the limits",
            "Each is checked by AC power flow at every step, and priced against leaving the grid alone.",
            {
                "Measures": [cheapest_that_holds(self.table), table],
                "Notes": [Bullets(self.notes)] * bool(self.notes),
            },
        )

    def _sheets(self) -> Sheets:
        def stacked(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
            rows = [
                (name, *row) for name, frame in frames.items() for row in frame.to_numpy(object)
            ]
            return pd.DataFrame(rows, columns=["measure", *frames["nothing"].columns], dtype=object)

        changes = stacked({name: each.changes for name, each in self.measures.items()})
        sites = stacked({name: each.sites for name, each in self.measures.items()})
        tables = self.table.reset_index(), changes, sites, pd.DataFrame({"note": self.notes})
        return dict(zip(SHEETS, tables, strict=True))

    def __repr__(self) -> str:
        lines = [f"{'':15}{'holds':>6}{'up front':>13}{'a year':>12}  what to do"]
        for name, row in self.table.iterrows():
            action = row.action + (
                f" ({counted(row.steps_broken, 'step')} still broken)" if row.steps_broken else ""
            )
            head = f"{name:15}{'yes' if row.ok else 'NO':>6}{row.capital:13,.0f}{round(row.total):12,}  "
            lines.append(
                textwrap.fill(
                    action, WIDTH + 20, initial_indent=head, subsequent_indent=" " * len(head)
                )
            )
        notes = [
            textwrap.fill(note, WIDTH, initial_indent="  - ", subsequent_indent="    ")
            for note in self.notes
        ]
        return "\n".join([*lines, "", "Notes", *notes])
