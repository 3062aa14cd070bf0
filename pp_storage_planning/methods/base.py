"""What every method is: settings that turn a study into sites and sizes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.operation.operator import Operator
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.study import Study

# How the sizing of one day can go wrong, as the methods' tables of days call it.
INEXACT, OVER_BOUNDS, INFEASIBLE, FAILED = "inexact", "over bounds", "infeasible", "solver failed"


@dataclass(frozen=True)
class Decision:
    operator: (
        Operator  # holds the sites, and whatever the method has already learnt by operating them
    )
    gap: float | None = None
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    obstacles: tuple[
        str, ...
    ] = ()  # what to blame if the limits do not hold, besides the bounds of Siting


class Method(ABC):
    name: ClassVar[str]
    _looks_ahead: ClassVar[bool] = (
        False  # whether it uses the horizon, growth and inflation of Economics
    )
    _models_regulation: ClassVar[bool] = (
        False  # whether it takes gens, xwards and profiles of set voltages
    )

    def _check(self, net: pandapowerNet, grid: Grid | None) -> None:  # noqa: B027
        """Raise `InputError` if the method cannot take this net."""

    @abstractmethod
    def _decide(self, study: Study, progress: Progress) -> Decision: ...
