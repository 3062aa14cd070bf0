"""The settings of `benders`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from pp_storage_planning.grid.switching import SWITCHES, TIES
from pp_storage_planning.options import OptionCheck
from pp_storage_planning.scenarios.settings import Scenarios


@dataclass(frozen=True, kw_only=True)
class BendersSettings:
    """The fields of `Benders`, which describes them. They are checked when they are set."""

    switching: bool | Literal["switches", "ties"] | Iterable[int] = False
    scenarios: Scenarios = field(default_factory=Scenarios)
    voltage_weight: float = 20.0
    congestion_weight: float = 20.0
    preferred_min_vm_pu: float = 0.97
    preferred_max_vm_pu: float = 1.03
    congestion_percent: float = 80.0
    battery_resistance_pu: float = 0.01
    base_mva: float | None = None
    target_gap: float = 0.001
    time_limit_s: float | None = 1800.0
    patience: int | None = 20

    def __post_init__(self) -> None:
        check = OptionCheck(self)
        self._check_switching(check)
        if not isinstance(self.scenarios, Scenarios):
            check.fault("scenarios", "made with Scenarios(...)")
        check.number("voltage_weight", "congestion_weight", "battery_resistance_pu", at_least=0)
        check.number("preferred_min_vm_pu", "preferred_max_vm_pu", at_least=0, at_most=2)
        check.ordered("preferred_min_vm_pu", "preferred_max_vm_pu")
        check.number("congestion_percent", at_least=0, at_most=100)
        check.number("base_mva", "time_limit_s", above=0, optional=True)
        check.number("target_gap", at_least=0, at_most=1)
        check.number("patience", at_least=1, whole=True, optional=True)
        check.findings.raise_any()

    @property
    def _has_penalties(self) -> bool:
        return bool(self.voltage_weight or self.congestion_weight)

    def _check_switching(self, check: OptionCheck) -> None:
        if isinstance(self.switching, Iterable) and not isinstance(self.switching, str):
            check.labels("switching", "line")
        elif not (isinstance(self.switching, bool) or self.switching in (SWITCHES, TIES)):
            check.fault(
                "switching",
                f"True, False, {SWITCHES!r}, {TIES!r} or a list of labels from net.line.index",
            )
