"""`alternatives`: batteries beside the other measures that hold the limits."""

from __future__ import annotations

from numbers import Integral

from pandapower import pandapowerNet

from pp_storage_planning.api.classes.alternatives import Alternatives
from pp_storage_planning.api.phases import prepare_for_method, running, without_switching
from pp_storage_planning.criteria import Criteria
from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.outline import Outline
from pp_storage_planning.inputs.prices import PricesLike
from pp_storage_planning.inputs.profiles import ProfilesLike
from pp_storage_planning.inputs.years import Years
from pp_storage_planning.measures.growth import (
    first_year_with_violations,
    growth_changes,
    growth_notes,
    in_year,
)
from pp_storage_planning.measures.mixes import all_measures
from pp_storage_planning.measures.search import MeasureSearch
from pp_storage_planning.measures.table import break_even, measure_record, measure_table
from pp_storage_planning.methods.base import Method
from pp_storage_planning.options import Battery, Economics, Limits, Siting
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.request import Request
from pp_storage_planning.study.study import Study

MAX_YEAR = 100


def alternatives(
    net: pandapowerNet,
    profiles: ProfilesLike = None,
    *,
    year: int = 0,
    prices: PricesLike = None,
    method: str | Method = "least_cost",
    battery: Battery = Battery(),
    economics: Economics = Economics(),
    limits: Limits = Limits(),
    criteria: Criteria = Criteria(),
    siting: Siting = Siting(),
    step_hours: float | None = None,
    solver: str | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> Alternatives:
    """Compare batteries with taps, reactive power, curtailment, compensation and reinforcement.

    Regulated transformers and the best mix that was found have a row too.
    `year` is the year to plan for, with the growth rates of `economics`; the profiles are those of
    year 0. The rest is as in `plan`, except that no load is shed. The net is not changed.
    """
    _check_year(year)
    request = Request.of(**locals())
    with running(progress) as status:
        study = prepare_for_method(request, method)
        settings = without_switching(method)
        return _compare_measures(study, settings, int(year), status)


def _check_year(year: object) -> None:
    if not isinstance(year, Integral) or isinstance(year, bool) or not 0 <= int(year) <= MAX_YEAR:
        raise InputError(
            f"year is {year!r}, but must be from 0 to {MAX_YEAR}. It counts from the profiles' own."
        )


def _compare_measures(today: Study, method: Method, year: int, progress: Progress) -> Alternatives:
    battery = today.options.battery
    years = Years.of(battery, today.options.economics)
    first_year = first_year_with_violations(today, years, year, progress)
    study = in_year(today, years, year) if year else today

    search = MeasureSearch(study, method, progress)
    applied = all_measures(search)
    growth = growth_changes(today.main_case, years, year)
    records = {name: measure_record(measure, growth) for name, measure in applied.items()}

    break_even_costs, notes = break_even(applied, battery)
    notes += [*growth_notes(years, year, first_year), *study.notes, *search.notes]
    for name, measure in applied.items():
        notes += [f"For {name}: {note}" for note in measure.decision.notes]
    return Alternatives(
        table=measure_table(applied, records, study.main_case),
        measures=records,
        break_even=break_even_costs,
        first_broken_year=first_year,
        year=year,
        notes=notes,
        _battery=battery,
        _criteria=study.options.criteria,
        _horizon_hours=study.main_case.horizon.hours,
        _outline=Outline.of(today.main_case.net, today.main_case.grid),
        _profiles=dict(study.main_case.profiles),
    )
