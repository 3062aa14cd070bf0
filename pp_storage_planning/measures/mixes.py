"""Looks for mixes of measures that cost less than any of them alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from pp_storage_planning.measures.applied import AppliedMeasure
from pp_storage_planning.measures.equipment import Equipment
from pp_storage_planning.measures.search import MeasureSearch
from pp_storage_planning.results.alternatives import (
    COMPENSATION,
    FIXED_TAPS,
    MIX,
    REGULATED_TRANSFORMER,
    REINFORCEMENT,
    SINGLE_MEASURES,
    STORAGE,
)

# Batteries are left out of the mix if it costs less than this share of what they cost alone.
FAR_CHEAPER_SHARE = 0.3
MAX_OMITTED_UPGRADES = 3


def all_measures(search: MeasureSearch) -> dict[str, AppliedMeasure]:
    """Each measure by itself, and then the best of them and of some mixes, by their rows' names."""
    alone = {name: search.add(name) for name in SINGLE_MEASURES}
    tried = [*alone.values(), *mixes_without_batteries(search)]
    if _batteries_could_help(min(tried, key=_rank), alone[STORAGE]):
        assert search.method is not None
        base = _with_controls(alone[FIXED_TAPS].equipment)
        tried.append(
            search.add(STORAGE, replace(base, reactive_power=search.method._models_regulation))
        )
    return alone | {MIX: min(tried, key=_rank)}


def mixes_without_batteries(search: MeasureSearch) -> list[AppliedMeasure]:
    """Each mix begins with the best fixed taps, or with regulated transformers."""
    with_taps = search.add(FIXED_TAPS)
    if with_taps.holds:
        return []
    reinforced = search.add(REINFORCEMENT, with_taps.equipment)
    mixes = [
        search.operate(_with_controls(with_taps.equipment)),
        search.add(COMPENSATION, with_taps.equipment),
        reinforced,
        *_with_fewer_upgrades(search, reinforced),
    ]

    regulated = search.add(REGULATED_TRANSFORMER)
    if regulated.equipment.assets and not regulated.holds:
        for completion in (
            lambda: search.operate(_with_controls(regulated.equipment)),
            lambda: search.add(REINFORCEMENT, regulated.equipment),
        ):
            best = min(mixes, key=_rank)
            if not best.holds or regulated.costs["investment"] < best.costs["total"]:
                mixes.append(completion())
    return mixes


def _with_fewer_upgrades(
    search: MeasureSearch, reinforced: AppliedMeasure
) -> Iterator[AppliedMeasure]:
    """Let reactive power and curtailment stand in for the most expensive upgrades in turn."""
    best = reinforced
    for _ in range(min(MAX_OMITTED_UPGRADES, len(reinforced.equipment.assets) - 1)):
        kept = sorted(best.equipment.assets, key=lambda upgrade: upgrade.capital)[:-1]
        mix = search.operate(_with_controls(replace(best.equipment, assets=tuple(kept))))
        yield mix
        if not mix.holds or _rank(mix) >= _rank(best):
            break
        best = mix


def _with_controls(equipment: Equipment) -> Equipment:
    return replace(equipment, reactive_power=True, curtailment=True)


def _batteries_could_help(best: AppliedMeasure, storage: AppliedMeasure) -> bool:
    """Whether a mix with batteries could beat the `best` so far. `storage` is batteries alone."""
    if not storage.has_batteries:
        return False
    if not best.holds or storage.costs["total"] < 0:
        return True
    return best.costs["total"] >= FAR_CHEAPER_SHARE * storage.costs["total"]


def _rank(measure: AppliedMeasure) -> tuple[int, float]:
    """Fewer steps with a violation come first, and then lower costs."""
    return measure.violated_step_count, float(measure.costs["total"])
