"""What every method is: settings that turn a study into sites and sizes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import pandas as pd

from pp_storage_planning.operation.operate import Operator
from pp_storage_planning.progress import Progress
from pp_storage_planning.study import Study


@dataclass(frozen=True)
class Decision:
    operator: Operator  # holds the sites, and whatever the method has already learnt by operating them
    gap: float | None = None
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


class Method(ABC):
    name: ClassVar[str]

    @abstractmethod
    def _decide(self, study: Study, progress: Progress) -> Decision: ...
