"""The year's energy figures with and without the batteries, by AC power flow."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats
from pp_storage_planning.grid.demand import Demand
from pp_storage_planning.grid.power_flow.solver import blocks
from pp_storage_planning.operation.assessment import planned_grid
from pp_storage_planning.operation.operator import CaseOperator, Operator
from pp_storage_planning.study.case import Case


def with_and_without(operator: Operator, pv_ratings: pd.Series) -> pd.DataFrame:
    """The figures of the main case. Allowed curtailment and shedding are used in both columns.

    `pv_ratings` are in MVA, by position in `net.sgen`.
    """
    without = operator.without_batteries() if len(operator.sites) else operator
    return pd.DataFrame(
        {
            "with_batteries": _yearly_figures(operator.main, pv_ratings),
            "without_batteries": _yearly_figures(without.main, pv_ratings),
        }
    )


def _yearly_figures(operator: CaseOperator, pv_ratings: pd.Series) -> dict[str, float]:
    case = operator.case
    planned = planned_grid(operator)
    import_mw = np.nan_to_num(planned.replay().import_mw)
    available_mw = _infeed_mw(case, case.demand, pv_ratings.index)
    delivered_mw = _infeed_mw(case, planned.demand, pv_ratings.index)
    hours = case.horizon.step_hours * case.horizon.repeats_per_year
    return {
        "import_cost": case.billed_prices @ np.maximum(import_mw, 0) * hours,
        "export_value": case.billed_prices @ np.maximum(-import_mw, 0) * hours,
        "pv_value": case.billed_prices @ delivered_mw * hours,
        "pv_curtailed_mwh": (available_mw - delivered_mw).sum() * hours,
        "pv_sn_mva": pv_ratings.sum(),
        "battery_sn_mva": operator.sites.sn_mva.sum(),
        "battery_e_mwh": operator.sites.max_e_mwh.sum(),
    }


def _infeed_mw(case: Case, demand: Demand, sgen_rows: pd.Index) -> Floats:
    """By step: what these sgens feed in together."""
    by_block = [
        -demand.consumption_mva("sgen", steps).real[:, sgen_rows].sum(axis=1)
        for steps in blocks(case.grid, len(case.horizon))
    ]
    return np.concatenate(by_block)
