"""The default method: the cheapest batteries that hold every limit at every step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from pp_storage_planning.methods.base import Decision, Method
from pp_storage_planning.methods.least_cost.refinement import Refinement
from pp_storage_planning.options import OptionCheck
from pp_storage_planning.progress import Progress
from pp_storage_planning.study import Study


@dataclass(frozen=True, kw_only=True)
class LeastCost(Method):
    """The cheapest batteries that hold every voltage and loading limit at every step.

    Attributes:
        target_gap: The search over sites stops once `plan.gap` is this small.
        patience: It also stops once this many sets of sites in a row have brought no gain.
    """

    name: ClassVar[str] = "least_cost"
    target_gap: float = 0.005
    patience: int = 20

    def __post_init__(self) -> None:
        check = OptionCheck(self)
        check.number("target_gap", at_least=0, at_most=1)
        check.number("patience", at_least=1, whole=True)
        check.findings.raise_any()

    def _decide(self, study: Study, progress: Progress) -> Decision:
        return Refinement(study, progress, self.target_gap, self.patience).decide()
