"""The data of several plans side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pp_storage_planning.results.plan import PlanRecord

TABLE_COLUMNS = ("ok", "sites", "sn_mva", "max_e_mwh", "capital", "total", "unresolved_mwh")


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonRecord:
    """The fields of a comparison, without the methods that show it.

    Users get the subclass `Comparison`, whose docstring describes each field.
    """

    table: pd.DataFrame
    plans: Mapping[Any, PlanRecord]


def comparison_table(
    plans: Mapping[Any, PlanRecord], index_name: str, labels: list[Any]
) -> pd.DataFrame:
    """Return the key figures of the plans, with one row for each of `labels`.

    A label without a plan gets a row that is empty but for `ok`, which is False.
    """
    rows = [_key_figures(plans[label]) if label in plans else {"ok": False} for label in labels]
    # Otherwise pandas would turn None among numbers into NaN, and tuples into a MultiIndex.
    dtype = object if None in labels else None
    index = pd.Index(labels, name=index_name, dtype=dtype, tupleize_cols=False)
    return pd.DataFrame(rows, index=index, columns=list(TABLE_COLUMNS))


def _key_figures(plan: PlanRecord) -> dict[str, Any]:
    total_size = plan.sites[["sn_mva", "max_e_mwh"]].sum()
    return {
        "ok": plan.validation.ok,
        "sites": len(plan.sites),
        "sn_mva": total_size["sn_mva"],
        "max_e_mwh": total_size["max_e_mwh"],
        "capital": plan.capital,
        "total": plan.costs["total"],
        "unresolved_mwh": plan.unresolved_mwh,
    }
