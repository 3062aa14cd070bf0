"""The settings of `daily_socp`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from pp_storage_planning.options import OptionCheck


@dataclass(frozen=True, kw_only=True)
class DailySocpSettings:
    """The fields of `DailySocp`, which describes them, and their checks."""

    objective: Literal["exchange", "losses"] = "exchange"
    quantile: float = 0.75
    resolution_hours: float = 1.0
    pv_curtailment: bool = True
    pv_reactive_power: bool = True
    pv_sgens: Iterable[int] | None = None
    negligible_mva: float | None = None
    bus_tolerance: float = 0.01
    count_site_costs: bool = True
    all_days: bool = False

    def __post_init__(self) -> None:
        check = OptionCheck(self)
        check.one_of("objective", ("exchange", "losses"))
        check.number("quantile", at_least=0, at_most=1)
        check.number("resolution_hours", above=0, at_most=12)
        check.one_of("pv_curtailment", (True, False))
        check.one_of("pv_reactive_power", (True, False))
        check.labels("pv_sgens", "sgen")
        check.number("negligible_mva", above=0, optional=True)
        check.number("bus_tolerance", at_least=0, at_most=1)
        check.one_of("count_site_costs", (True, False))
        check.one_of("all_days", (True, False))
        check.findings.raise_any()
