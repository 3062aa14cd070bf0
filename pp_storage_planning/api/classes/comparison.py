"""Several plans side by side, as `compare` and `sweep` return them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from pp_storage_planning.api.classes.exports import Exports
from pp_storage_planning.api.classes.plan import Plan
from pp_storage_planning.reporting.comparison import (
    comparison_page,
    comparison_sheets,
    comparison_summary,
)
from pp_storage_planning.reporting.page import Page
from pp_storage_planning.reporting.sheets import Sheets
from pp_storage_planning.results.comparison import ComparisonRecord, comparison_table
from pp_storage_planning.wording import for_console


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(ComparisonRecord, Exports):
    """Several plans side by side.

    Attributes:
        table: One row for each plan: `ok`, the number of `sites`, their `sn_mva` and `max_e_mwh`
            together, `capital` up front, the `total` per year, and `unresolved_mwh`. From `compare`
            also the `seconds` that each took, and the `reason` why a method has no plan.
        plans: The plans, under the labels of the table's rows.
    """

    plans: dict[Any, Plan]  # narrows the record's type, since these plans have their methods

    def __repr__(self) -> str:
        return for_console(comparison_summary(self))

    def _page(self, *, full: bool) -> Page:
        return comparison_page(self, full=full)

    def _sheets(self) -> Sheets:
        return comparison_sheets(self)


def make_comparison(
    plans: dict[Any, Plan], index_name: str, labels: Iterable[Any] | None = None
) -> Comparison:
    """Return the comparison of `plans`.

    Args:
        plans: The plans under their labels.
        name: What the labels are, such as "method". It names the table's index.
        labels: The table's rows, by default those of `plans`. One without a plan stays empty.
    """
    row_labels = list(plans if labels is None else labels)
    return Comparison(comparison_table(plans, index_name, row_labels), plans)
