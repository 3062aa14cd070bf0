"""The data of the measures that can keep a grid within its limits."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from pp_storage_planning.criteria import Criteria
from pp_storage_planning.grid.demand import Profiles
from pp_storage_planning.grid.outline import Outline
from pp_storage_planning.operation.rule.settings import Control
from pp_storage_planning.operation.validation import Validation
from pp_storage_planning.options import Battery

BASE_CASE = "nothing"  # the label of the row in which no measure is taken
FIXED_TAPS = "taps"
REACTIVE_POWER = "reactive_power"
CURTAILMENT = "curtailment"
COMPENSATION = "compensation"
REGULATED_TRANSFORMER = "regulated_transformer"
REINFORCEMENT = "reinforcement"
STORAGE = "storage"
MIX = "mix"
SINGLE_MEASURES = (
    BASE_CASE,
    FIXED_TAPS,
    REACTIVE_POWER,
    CURTAILMENT,
    COMPENSATION,
    REGULATED_TRANSFORMER,
    REINFORCEMENT,
    STORAGE,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Measure:
    """One row of `Alternatives.table` in full.

    Attributes:
        changes: The new `value` for each `element`, `index` and `column` of the net. An index that
            the net lacks is a new shunt or sgen. The element "DiscreteTapControl" is a new
            controller for the transformer with that index.
        sites: New batteries, as in a `Plan`. So are `setpoints`, `energy_mwh`, `validation` and
            `control`.
        costs: Per year, as in a `Plan`. The `investment` includes all that is bought.
    """

    changes: pd.DataFrame
    sites: pd.DataFrame
    setpoints: Profiles
    energy_mwh: pd.DataFrame
    costs: pd.Series
    validation: Validation
    control: Control | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AlternativesRecord:
    """The fields of the alternatives, without the methods that show or apply them.

    Users get the subclass `Alternatives`, whose docstring describes each public field.
    """

    table: pd.DataFrame
    measures: dict[str, Measure]
    break_even: pd.Series
    first_broken_year: int | None
    year: int
    notes: list[str]
    _battery: Battery
    _criteria: Criteria
    _horizon_hours: float  # of the given profiles
    _profiles: Profiles  # those of `year`, over which a measure's setpoints are laid
    _outline: Outline  # enough of the net to recognise it
