"""Says why the rule does not hold the limits at a step."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Bools, Floats
from pp_storage_planning.operation.rule.run import Run
from pp_storage_planning.study.case import Case
from pp_storage_planning.wording import format_count, listing, step_name

EMPTY = "empty"
FULL = "full"
TOO_WEAK = "too weak"
AT_BOUND_SHARE = 1e-5  # of the capacity


def missed_mw(run: Run) -> Floats:
    """Step by site: what an empty or a full battery leaves undone of what the grid needs of it.

    It is positive for charging.
    """
    usable_mwh = run.batteries.usable_mwh
    missed = run.need_mw - run.power_mva.real
    is_full = run.energy_mwh >= (1 - AT_BOUND_SHARE) * usable_mwh
    is_empty = run.energy_mwh <= AT_BOUND_SHARE * usable_mwh
    return np.where(np.where(missed > 0, is_full, is_empty), missed, 0)


def failure_table(run: Run, violated: Bools, labels: pd.Index) -> pd.DataFrame:
    """The `case`, `step`, `cause` and `storage` of each violated step.

    The batteries are too weak where no amount of charge or of room would have helped. That is so of
    all together, and names no storage. Otherwise it is the one that missed most.
    """
    table = too_weak_at(run.case, violated)
    by_site_mw = missed_mw(run)[violated]
    site = np.abs(by_site_mw).argmax(axis=1)
    worst_mw = by_site_mw[np.arange(len(site)), site]
    is_at_bound = ~run.is_too_weak[violated] & (worst_mw != 0)
    table.loc[is_at_bound, "cause"] = np.where(worst_mw > 0, FULL, EMPTY)[is_at_bound]
    table.loc[is_at_bound, "storage"] = labels[site[is_at_bound]]
    return table


def too_weak_at(case: Case, violated: Bools) -> pd.DataFrame:
    """The `failure_table` with that one cause, which is also that of a plan without batteries."""
    count = int(violated.sum())
    columns = {
        "case": pd.Series([case.name] * count, dtype=object),
        "step": case.horizon.labels[violated],
        "cause": pd.Series([TOO_WEAK] * count, dtype=object),
        "storage": pd.Series([pd.NA] * count, dtype="Int64"),
    }
    return pd.DataFrame(columns)


def cause_phrases(failures: pd.DataFrame) -> list[str]:
    """A phrase for each cause in a `failure_table`, the most frequent first."""
    phrases = []
    for cause in failures.cause.value_counts().index:
        rows = failures[failures.cause == cause]
        first = step_name(pd.Index(rows.step), 0)
        when = f"at {format_count(len(rows), 'step')} (first at {first})"
        if cause == TOO_WEAK:
            phrases.append(f"the batteries being too weak {when}")
        else:
            phrases.append(f"storage {listing(sorted(set(rows.storage)))} being {cause} {when}")
    return phrases
