"""The entry point that weighs batteries against the other ways to hold the limits."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.api.classes.alternatives import Alternatives, Measure
from pp_storage_planning.api.plan import method_settings
from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.demand import TAPS
from pp_storage_planning.grid.outline import Outline
from pp_storage_planning.inputs.prices import PricesLike
from pp_storage_planning.inputs.profiles import ProfilesLike
from pp_storage_planning.inputs.years import Years
from pp_storage_planning.measures.changes import Changes
from pp_storage_planning.measures.growth import first_broken_year, grown
from pp_storage_planning.measures.search import Measures, Outcome
from pp_storage_planning.methods.base import Method
from pp_storage_planning.operation.assessment import planned_grid, stored_mwh
from pp_storage_planning.options import Battery, Economics, Limits, Siting
from pp_storage_planning.progress import progress_line
from pp_storage_planning.solving.parallel import single_threaded_blas
from pp_storage_planning.study.request import Request, prepare
from pp_storage_planning.wording import rounded

PRICES = ("cost_per_kwh", "cost_per_kva", "cost_per_site")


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
    siting: Siting = Siting(),
    step_hours: float | None = None,
    solver: str | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> Alternatives:
    """Compare batteries with taps, reactive power, curtailment, reinforcement and a mix. The net is not changed.

    `year` is the year to plan for, with the growth rates of `economics`; the profiles are those of year 0.
    The rest is as in `plan`, except that no load is shed.
    """
    if not isinstance(year, Integral) or isinstance(year, bool) or not 0 <= year <= 100:
        raise InputError(
            f"year is {year!r}, but must be from 0 to 100. It counts from the profiles' own."
        )
    request = Request(
        net=net, profiles=profiles, prices=prices, battery=battery, economics=economics, limits=limits,
        siting=siting, step_hours=step_hours, solver=solver, n_jobs=n_jobs,
    )  # fmt: skip
    with single_threaded_blas(), progress_line(progress) as status:
        today = prepare(
            request, lambda private, grid: method_settings(method)._check(private, grid)
        )
        if getattr(settings := method_settings(method), "switching", False):
            raise InputError(
                "alternatives leaves the switches alone. Use a method without switching."
            )
        years = Years.of(battery, economics)
        first_broken, (study, growth) = (
            first_broken_year(today, years, year),
            grown(today, years, year),
        )
        if year:  # a method that looks ahead would count the growth again
            study = replace(study, economics=replace(economics, horizon_years=1))
        finder = Measures(study, settings, status)
        outcomes = finder.all()
        measures = {name: _measure(outcome, growth) for name, outcome in outcomes.items()}
        generated = finder.generated_mwh() or 1.0
    rows = {name: _row(outcomes[name], measure, generated) for name, measure in measures.items()}
    break_even, verdict = _break_even(outcomes, battery)
    notes = [*verdict, *_growth_notes(years, year, first_broken), *study.notes, *finder.notes]
    notes += [
        f"For {name}: {note}"
        for name, outcome in outcomes.items()
        for note in outcome.decision.notes
    ]
    return Alternatives(
        table=pd.DataFrame.from_dict(rows, "index").rename_axis("measure"),
        measures=measures,
        break_even=break_even,
        first_broken_year=first_broken,
        year=int(year),
        notes=notes,
        _battery=battery,
        _outline=Outline.of(today.net, today.grid),
        _profiles={key: frame for key, frame in study.profiles.items() if key != TAPS},
    )


def _measure(outcome: Outcome, growth: Changes) -> Measure:
    changes = [[*key, value] for key, value in (growth | outcome.changes).items()]
    return Measure(
        changes=pd.DataFrame(
            changes, columns=["element", "index", "column", "value"], dtype=object
        ),
        sites=outcome.operator.sites,
        setpoints=outcome.setpoints,
        energy_mwh=stored_mwh(outcome.operator),
        costs=outcome.costs,
        validation=planned_grid(outcome.operator).confirmed(outcome.after),
    )


def _row(outcome: Outcome, measure: Measure, generated_mwh: float) -> dict[str, object]:
    after = measure.validation.after
    worst = after.violations.drop_duplicates("kind")
    broken = [
        f"{row.kind} of {row.element} {row['index']}".removesuffix(" of net <NA>")
        for _, row in worst.iterrows()
    ]
    return {
        "ok": measure.validation.ok,
        "capital": outcome.capital,
        "total": measure.costs["total"],
        **{
            name: getattr(after, name)
            for name in ("steps_broken", "min_vm_pu", "max_vm_pu", "max_loading_percent")
        },
        "curtailed_share": outcome.curtailed_mwh / generated_mwh,
        "action": "; ".join(
            [*(outcome.actions or ["nothing"]), *(f"leaves {each}" for each in broken)]
        ),
    }


def _break_even(outcomes: dict[str, Outcome], battery: Battery) -> tuple[pd.Series, list[str]]:
    """For the storage row's own sizes. Cheaper batteries might be better larger, and so pay a little sooner."""
    storage, factor, notes = outcomes["storage"], np.nan, []
    others = {
        name: each.costs["total"]
        for name, each in outcomes.items()
        if each.holds and not len(each.operator.sites)
    }
    if storage.holds and len(storage.operator.sites) and others:
        best, fixed = (
            min(others, key=lambda name: round(others[name])),
            storage.costs[["investment", "maintenance"]].sum(),
        )
        if fixed and (room := others[best] - (storage.costs["total"] - fixed)) > 0:
            factor = room / fixed
            notes.append(
                f"The batteries break even with {best} at {factor:.1%} of their costs: "
                f"{rounded(factor * battery.cost_per_kwh)} per kWh "
                f"and {rounded(factor * battery.cost_per_kva)} per kVA."
            )
        elif fixed:
            notes.append(
                f"Even for free, these batteries would cost more than {best}, through their losses."
            )
    values = {"factor": factor} | {name: factor * getattr(battery, name) for name in PRICES}
    return pd.Series(values, name="break_even"), notes


def _growth_notes(years: Years, year: int, first_broken: int | None) -> list[str]:
    if not (years.economics.load_growth_rate or years.economics.generation_growth_rate):
        return ["year had no effect, since Economics has no growth."] * bool(year)
    last = max(int(years.numbers[-1]), year)
    breaks = (
        f"holds to year {last}"
        if first_broken is None
        else f"first breaks a limit in year {first_broken}"
    )
    return [
        f"With growth, the grid left alone {breaks}. The rows are for year {year}, at today's prices."
    ]
