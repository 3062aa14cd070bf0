"""The year's energy figures with and without the batteries, both from the shared operation and AC power flow."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.grid.power_flow.solver import blocks
from pp_storage_planning.operation.assessment import planned_grid
from pp_storage_planning.operation.operator import Operator


def with_and_without(operator: Operator, pv_ratings: pd.Series) -> pd.DataFrame:
    """`pv_ratings` is by position in `net.sgen`. Allowed curtailment and shedding are used in both columns."""
    without = (
        Operator(operator.study, operator.sites[:0], operator.progress)
        if len(operator.sites)
        else operator
    )
    return pd.DataFrame(
        {
            "with_batteries": _year(operator, pv_ratings),
            "without_batteries": _year(without, pv_ratings),
        }
    )


def _year(operator: Operator, pv_ratings: pd.Series) -> dict[str, float]:
    study, planned = operator.study, planned_grid(operator)
    imports, hours = (
        np.nan_to_num(planned.replay().import_mw),
        study.horizon.step_hours * study.horizon.repeats_per_year,
    )
    available, delivered = (
        np.concatenate(
            [
                -demand.consumption("sgen", steps).real[:, pv_ratings.index].sum(axis=1)
                for steps in blocks(study.grid, len(imports))
            ]
        )
        for demand in (study.demand, planned.demand)
    )
    return {
        "import_cost": study.prices @ np.maximum(imports, 0) * hours,
        "export_value": study.prices @ np.maximum(-imports, 0) * hours,
        "pv_value": study.prices @ delivered * hours,
        "pv_curtailed_mwh": (available - delivered).sum() * hours,
        "pv_sn_mva": pv_ratings.sum(),
        "battery_sn_mva": operator.sites.sn_mva.sum(),
        "battery_e_mwh": operator.sites.max_e_mwh.sum(),
    }
