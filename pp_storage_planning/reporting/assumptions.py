"""What a verdict assumes of the years, the battery and the dispatch, in a few sentences."""

from __future__ import annotations

from pp_storage_planning.criteria import Criteria
from pp_storage_planning.inputs.horizon import HOURS_PER_YEAR, is_about_a_year
from pp_storage_planning.options import Battery
from pp_storage_planning.results.plan import PlanRecord
from pp_storage_planning.wording import format_count, listing

NO_RESERVE = "{} no reserve for other load or weather. Criteria.for_investment() adds margins."
FORESIGHT = (
    "A dispatch with perfect foresight. Criteria(foresight=False) plans for a real controller."
)
NO_FORESIGHT = (
    "A controller that knows the grid's present state and the published prices, but no later load "
    "or weather."
)


def plan_assumptions(plan: PlanRecord) -> list[str]:
    """Return the sentences for a plan."""
    horizon_hours = plan.validation.steps * plan.step_hours
    subject = "This check has" if plan.method is None else "The plan has"
    return assumption_lines(plan.criteria, plan.battery, horizon_hours, subject)


def assumption_lines(
    criteria: Criteria, battery: Battery, horizon_hours: float, subject: str
) -> list[str]:
    """Return a sentence on each assumption. `subject` begins that on a lack of reserve."""
    dispatch = FORESIGHT if criteria.foresight else NO_FORESIGHT
    lines = [_years_line(criteria, horizon_hours), _battery_line(battery), dispatch]
    if criteria.outages:
        lines.append(_outage_line(criteria))
    if not (criteria._has_margins or criteria.other_profiles):
        lines.append(NO_RESERVE.format(subject))
    return lines


def _years_line(criteria: Criteria, horizon_hours: float) -> str:
    given = "the given profiles"
    if not is_about_a_year(horizon_hours):
        given += f" of {horizon_hours:,g} hours"
    if criteria._has_margins:
        given += (
            f", with margins of {criteria.load_margin_percent:g} % on load and "
            f"{criteria.generation_margin_percent:g} % on generation"
        )
    names = list(criteria._profiles_by_name)
    if names:
        others = f"{format_count(len(names), 'other set')} as given ({listing(map(repr, names))})"
        return f"Several years or periods: {given}; and {others}."
    if is_about_a_year(horizon_hours):
        return f"One year: {given}."
    if horizon_hours < HOURS_PER_YEAR:
        return f"One year, represented by {given}."
    return f"More than one year: {given}."


def _outage_line(criteria: Criteria) -> str:
    which = "any one line or transformer"
    if not isinstance(criteria.outages, str):
        names = [f"{element} {label}" for element, label in criteria.outages or ()]
        which = names[0] if len(names) == 1 else f"any one of {listing(names)}"
    return (
        f"An outage of {which}, from any step on and for any time. Switches resupply at once, and "
        "sgens may be curtailed."
    )


def _battery_line(battery: Battery) -> str:
    if battery.end_of_life_capacity_percent < 100:
        line = f"An aged battery with {battery.end_of_life_capacity_percent:g} % of its capacity"
    else:
        line = "A new battery with its full capacity"
    extras = []
    if battery.standby_percent:
        extras.append(f"a standby draw of {battery.standby_percent:g} %")
    if battery.wear_cost_per_mwh:
        extras.append(f"wear at {battery.wear_cost_per_mwh:g} per MWh")
    if extras or battery.end_of_life_capacity_percent < 100:
        return f"{listing([line, *extras])}."
    return f"{line}. Battery.lfp() is one that ages."
