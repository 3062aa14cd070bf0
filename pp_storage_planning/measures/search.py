"""Tries each measure by itself, and then looks for the cheapest mix of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from pp_storage_planning.inputs.inverters import inverter_ratings_mva
from pp_storage_planning.inputs.sites import site_table
from pp_storage_planning.measures.applied import AppliedMeasure
from pp_storage_planning.measures.catalogue import all_changes
from pp_storage_planning.measures.changes import Changes, violated_step_count, with_changes_in_all
from pp_storage_planning.measures.reinforcement import ReinforcementSearch
from pp_storage_planning.measures.taps import best_taps, ignored_tap_notes
from pp_storage_planning.methods.base import Method
from pp_storage_planning.methods.with_outages import decide_with_outages, operate_with_outages
from pp_storage_planning.operation.outages.screening import Screening, screen
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study

# Batteries are left out of the mix if it costs less than this share of what they cost alone.
FAR_CHEAPER_SHARE = 0.3
MAX_OMITTED_UPGRADES = 3


class MeasureSearch:
    """Applies the measures to all cases and outages of a study. No measure sheds load.

    Attributes:
        notes: What was assumed on the way.
    """

    def __init__(self, study: Study, method: Method, progress: Progress) -> None:
        self._base_cases = study.cases
        self._study = study
        self._method = method
        self._progress = progress
        self._screenings: dict[Case, Screening] = {}  # by the main case
        self.notes: list[str] = []

        case = study.main_case
        sgens = case.net.sgen
        ratings = inverter_ratings_mva(
            case.net, case.demand, len(case.horizon), sgens.index, self.notes
        )
        self._inverter_mva = ratings.reindex(range(len(sgens)), fill_value=0.0).to_numpy(float)

    def run(self) -> dict[str, AppliedMeasure]:
        """Each measure under the name of its row in the table."""
        cases = self._base_cases
        self._progress.show("Trying the taps")
        taps: Changes = {}
        with_taps: Sequence[Case] = cases
        if violated_step_count(self._with_outage_cases(cases)):
            taps, changed = best_taps(self._with_outage_cases(cases))
            with_taps = changed[: len(cases)]
        self.notes += ignored_tap_notes(taps)
        alone = {
            "nothing": self._operate(cases),
            "taps": replace(self._operate(with_taps), taps=taps),
            "reactive_power": self._operate(cases, reactive_power=True),
            "curtailment": self._operate(cases, curtailment=True),
            "reinforcement": self._reinforce(cases),
            "storage": self._add_batteries(cases),
        }
        return alone | {"mix": self._best_mix(alone, with_taps)}

    def _best_mix(
        self, alone: dict[str, AppliedMeasure], with_taps: Sequence[Case]
    ) -> AppliedMeasure:
        """The best of the single measures and of some mixes. Every mix has the best taps."""
        taps = alone["taps"].taps
        tried = list(alone.values())
        if not alone["taps"].holds:
            mix = self._operate(with_taps, reactive_power=True, curtailment=True)
            tried.append(replace(mix, taps=taps))
            reinforced = alone["reinforcement"]
            if taps:
                reinforced = replace(self._reinforce(with_taps), taps=taps)
                tried.append(reinforced)
            tried += self._with_fewer_upgrades(reinforced, with_taps)

        if _batteries_could_help(min(tried, key=_rank), alone["storage"]):
            mix = self._add_batteries(
                with_taps, reactive_power=self._method._models_regulation, curtailment=True
            )
            tried.append(replace(mix, taps=taps))
        return min(tried, key=_rank)

    def _with_fewer_upgrades(
        self, reinforced: AppliedMeasure, cases: Sequence[Case]
    ) -> list[AppliedMeasure]:
        """Let reactive power and curtailment stand in for the most expensive upgrades in turn."""
        mixes = []
        best = reinforced
        for _ in range(min(MAX_OMITTED_UPGRADES, len(reinforced.upgrades) - 1)):
            kept = sorted(best.upgrades, key=lambda upgrade: upgrade.capital)[:-1]
            less_reinforced = with_changes_in_all(cases, all_changes(kept))
            mix = self._operate(less_reinforced, reactive_power=True, curtailment=True)
            mix = replace(mix, taps=reinforced.taps, upgrades=kept)
            mixes.append(mix)
            if not mix.holds or _rank(mix) >= _rank(best):
                break
            best = mix
        return mixes

    def _operate(
        self, cases: Sequence[Case], *, reactive_power: bool = False, curtailment: bool = False
    ) -> AppliedMeasure:
        """Dispatch the allowed controls without any battery."""
        study = self._study_of(cases, reactive_power=reactive_power, curtailment=curtailment)
        no_sites = site_table(self._study.main_case.net, [], [], [])
        decision = operate_with_outages(study, no_sites, self._progress, self._screening(cases))
        return AppliedMeasure(decision, self._base_cases)

    def _add_batteries(
        self, cases: Sequence[Case], *, reactive_power: bool = False, curtailment: bool = False
    ) -> AppliedMeasure:
        study = self._study_of(cases, reactive_power=reactive_power, curtailment=curtailment)
        decision = decide_with_outages(self._method, study, self._progress, self._screening(cases))
        return AppliedMeasure(decision, self._base_cases)

    def _reinforce(self, cases: Sequence[Case]) -> AppliedMeasure:
        self._progress.show("Choosing cables and transformers")
        costs = self._study.options.economics.upgrades
        upgrades, reinforced = ReinforcementSearch(self._with_outage_cases(cases), costs).run()
        return replace(self._operate(reinforced[: len(cases)]), upgrades=upgrades)

    def _screening(self, cases: Sequence[Case]) -> Screening:
        """The outages of the grid that these cases are on. Several measures share each grid."""
        if self._study.outages and cases[0] not in self._screenings:
            study = self._study_of(cases, reactive_power=True, curtailment=False)
            self._screenings[cases[0]] = screen(study, self._progress)
        return self._screenings.get(cases[0], {})

    def _with_outage_cases(self, cases: Sequence[Case]) -> list[Case]:
        """These cases, and then those of their outages that have violations."""
        states = [best for best, *_ in self._screening(cases).values()]
        by_outage = [state.cases | state.beyond_storage for state in states]
        return [*cases, *(case for by_name in by_outage for case in by_name.values())]

    def _study_of(self, cases: Sequence[Case], *, reactive_power: bool, curtailment: bool) -> Study:
        """The study of `cases` that allows just these controls, whatever the user's options say."""
        economics = self._study.options.economics
        curtailment_cost_per_mwh = economics.curtailment_cost_per_mwh or 0.0
        economics = replace(
            economics,
            curtailment_cost_per_mwh=curtailment_cost_per_mwh if curtailment else None,
            lost_load_cost_per_mwh=None,
        )
        study = self._study.with_cases(cases).with_options(economics=economics)
        if reactive_power and self._inverter_mva.any():
            return replace(study, inverter_mva=self._inverter_mva)
        return study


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
