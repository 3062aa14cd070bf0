"""Times `plan` on SimBench years, side by side with a baseline and a floor. Needs the simbench extra."""

from __future__ import annotations

import argparse
import time

import simbench
from baseline import baseline_seconds

import pp_storage_planning as psp
from pp_storage_planning.solving.parallel import single_threaded_blas
from pp_storage_planning.study import Request, prepare

GRIDS = ("1-LV-rural1--2-sw", "1-LV-semiurb4--2-sw", "1-MV-rural--2-sw")
COLUMNS = ("Grid", "Buses", "Steps broken", "Sites", "Holds", "Gap", "`plan`", "Baseline / `plan`", "`plan` / floor")


def measure(code: str) -> list[str]:
    net = simbench.get_simbench_net(code)
    study = prepare(Request(net=net, profiles=None))
    with single_threaded_blas():
        start = time.perf_counter()
        broken = study.base.broken.sum()
        floor = time.perf_counter() - start
    start = time.perf_counter()
    plan = psp.plan(net, progress=False)
    seconds = time.perf_counter() - start
    gap, holds = "" if plan.gap is None else f"{plan.gap:.1%}", "yes" if plan.validation.ok else "no"
    ratios = f"{baseline_seconds(study) / seconds:.0f}×", f"{seconds / floor:.0f}×"
    return [code, str(len(net.bus)), f"{broken:,}", str(len(plan.sites)), holds, gap, f"{seconds:.1f} s", *ratios]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=GRIDS, help="SimBench codes")
    grids = parser.parse_args().grids
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    for code in grids:
        print("|", " | ".join(measure(code)), "|", flush=True)


if __name__ == "__main__":
    main()
