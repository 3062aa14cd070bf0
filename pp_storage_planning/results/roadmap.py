"""The data of a roadmap."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from pp_storage_planning.criteria import Criteria
from pp_storage_planning.grid.demand import Profiles
from pp_storage_planning.grid.outline import Outline
from pp_storage_planning.inputs.years import Years
from pp_storage_planning.options import Battery
from pp_storage_planning.results.alternatives import Measure

BEST = "best"  # the label of the strategy that may mix all allowed measures


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RoadmapRecord:
    """The fields of a roadmap, without the methods that show or apply it.

    Users get the subclass `Roadmap`, whose docstring describes each public field.
    """

    table: pd.DataFrame
    actions: dict[str, pd.DataFrame]
    years: dict[str, pd.DataFrame]
    needs: pd.DataFrame
    first_broken_year: int | None
    notes: list[str]
    _grids: dict[str, list[Measure]]  # by strategy and year
    _settings: dict[str, list[list[str]]]  # likewise: the measures in use that buy nothing
    _measures: tuple[str, ...]  # those that were allowed
    _price_phrases: list[str]  # of all that the strategies use besides batteries
    _horizon: Years
    _battery: Battery
    _criteria: Criteria
    _horizon_hours: float  # of the given profiles
    _profiles: Profiles  # those of year 0
    _moving: Profiles  # the setpoints of the net's own controllers, which a replay changes
    _outline: Outline  # enough of the net to recognise it
