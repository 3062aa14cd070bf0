"""Several plans side by side."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pp_storage_planning.results.plan import Plan


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Several plans side by side.

    Attributes:
        table: One row for each plan: `ok`, the number of `sites`, their `sn_mva` and `max_e_mwh` together,
            `capital` up front, the `total` per year, and `unresolved_mwh`.
        plans: The plans, under the labels of the table's rows.
    """

    table: pd.DataFrame
    plans: dict[Any, Plan]

    def __repr__(self) -> str:
        return self.table.round(
            {"sn_mva": 4, "max_e_mwh": 4, "capital": 0, "total": 0, "unresolved_mwh": 2}
        ).to_string()


def side_by_side(plans: dict[Any, Plan], name: str) -> Comparison:
    rows = [
        {
            "ok": plan.validation.ok,
            "sites": len(plan.sites),
            **plan.sites[["sn_mva", "max_e_mwh"]].sum(),
            "capital": plan.capital,
            "total": plan.costs["total"],
            "unresolved_mwh": plan.unresolved_mwh,
        }
        for plan in plans.values()
    ]
    labels = pd.Index(list(plans), name=name, dtype=object if None in plans else None, tupleize_cols=False)
    return Comparison(pd.DataFrame(rows, labels), plans)
