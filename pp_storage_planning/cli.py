"""The `pp-storage-plan` command."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version

from pp_storage_planning import demo
from pp_storage_planning.api import plan
from pp_storage_planning.errors import PlanningError

INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="pp-storage-plan", description="Plan batteries for a pandapower net.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('pp-storage-planning')}")
    commands = parser.add_subparsers(required=True, metavar="command")
    commands.add_parser("demo", help="plan a stressed example grid", description=demo.DESCRIPTION).set_defaults(
        run=_demo
    )
    try:
        return parser.parse_args(arguments).run()
    except PlanningError as error:
        print(f"{parser.prog}: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return INTERRUPTED


def _demo() -> int:
    print(demo.DESCRIPTION, end="\n\n", flush=True)
    result = plan(demo.stressed_net(), demo.generated_year())
    print(result)
    return 0 if result.validation.ok else 1
