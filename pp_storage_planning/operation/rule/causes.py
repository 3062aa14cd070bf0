"""Says why the rule does not hold the limits at a step."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Bools, Floats
from pp_storage_planning.operation.rule.run import Run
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
    steps = np.flatnonzero(violated)
    by_site_mw = missed_mw(run)[steps]
    site = np.abs(by_site_mw).argmax(axis=1)
    worst_mw = by_site_mw[np.arange(len(steps)), site]
    is_too_weak = run.is_too_weak[steps] | (worst_mw == 0)
    columns = {
        "case": pd.Series([run.case.name] * len(steps), dtype=object),
        "step": run.case.horizon.labels[steps],
        "cause": np.select([is_too_weak, worst_mw > 0], [TOO_WEAK, FULL], EMPTY).astype(object),
        "storage": pd.Series(labels[site], dtype="Int64").mask(is_too_weak),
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
