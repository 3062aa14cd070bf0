"""A plan's outages in sentences, for the summary and the page."""

from __future__ import annotations

import pandas as pd

from pp_storage_planning.reporting.labels import unit_prefix
from pp_storage_planning.results.plan import PlanRecord
from pp_storage_planning.wording import format_count, format_number, listing

MAX_OUTAGES_NAMED = 5
MAX_CAUSES_GIVEN = 3


def outage_title(outage: tuple[str, int]) -> str:
    element, label = outage
    return f"{element} {label}"


def switches_title(labels: list[int]) -> str:
    return f"close switch {listing(labels)}" if labels else ""


def outage_sentences(plan: PlanRecord) -> list[str]:
    """Return what holds, what decides, what stays without supply, and what is kept in reserve."""
    outages = plan.outages
    if outages.empty:
        return []
    sentences = [_verdict_sentence(outages)]
    causes = outages.cause[~outages.ok][:MAX_CAUSES_GIVEN]
    sentences += [f"With {outage_title(outage)} out: {cause}." for outage, cause in causes.items()]
    if outages.decides_size.any():
        deciding = outages[outages.decides_size]
        sentences.append(f"A size is decided by the outage of {_names(deciding)}.")
    elif len(plan.sites) and plan.method is not None:
        sentences.append("No outage decides a size.")
    unsupplied = outages[outages.unsupplied_mw > 0].sort_values("unsupplied_mw", ascending=False)
    if len(unsupplied):
        sentences.append(
            f"Load that no switch can reach is lost in the outage of {_names(unsupplied)}, up to "
            f"{format_number(unsupplied.unsupplied_mw.iloc[0])} MW. The plan does not cover it."
        )
    curtailing_count = int((outages.curtailed_mwh > 0).sum())
    if curtailing_count:
        sentences.append(
            f"The sgens must be curtailed in {format_count(curtailing_count, 'outage')}. "
            "That is not in the costs."
        )
    return sentences + _reserve_sentences(plan)


def notable_outages(plan: PlanRecord, count: int) -> pd.DataFrame:
    """Return those that fail, decide a size, or need the batteries, and then the most loaded."""
    return plan.outages.sort_values(
        ["ok", "decides_size", "steps_broken_before", "max_loading_percent"],
        ascending=[True, False, False, False],
        kind="stable",
    )[:count]


def _verdict_sentence(outages: pd.DataFrame) -> str:
    of_all = format_count(len(outages), "outage")
    failing = outages[~outages.ok]
    if len(failing):
        return f"The plan fails in {len(failing)} of {of_all}: that of {_names(failing)}."
    in_need_count = int((outages.steps_broken_before > 0).sum())
    need = f"in {in_need_count}" if in_need_count else "in none"
    scope = "the outage" if len(outages) == 1 else f"all {of_all}"
    return f"The limits hold in {scope}. Without the plan, they would be violated {need}."


def _reserve_sentences(plan: PlanRecord) -> list[str]:
    peak_mwh = plan._reserve_above_minimum_mwh.max()
    if not peak_mwh:
        return []
    prefix = unit_prefix(plan.sites.sn_mva)
    energy = f"{peak_mwh * prefix.per_mega:{prefix.number_format}} {prefix.symbol}Wh"
    return [f"So that an outage may begin at any step, up to {energy} must stay in reserve."]


def _names(outages: pd.DataFrame) -> str:
    return listing(map(outage_title, outages.index), max_items=MAX_OUTAGES_NAMED)
