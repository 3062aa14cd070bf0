"""The `pp-storage-plan` command."""

from __future__ import annotations

import argparse
import io
import json
import logging
import math
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from pp_storage_planning import demo
from pp_storage_planning.api import plan
from pp_storage_planning.cli.arguments import PRICE_FORM, PROGRAM, file_arguments, make_parser, options, with_flags
from pp_storage_planning.errors import InputError, PlanningError
from pp_storage_planning.inputs.files.form import Form, as_paths
from pp_storage_planning.inputs.files.nets import read_net
from pp_storage_planning.inputs.files.price_files import per_mwh
from pp_storage_planning.readers import read_prices, read_profiles_and_prices
from pp_storage_planning.results.plan import Plan
from pp_storage_planning.results.saving import check_writable, write_whole

HOLDS, FAILED, BAD_INPUT, LIMITS_BROKEN, INTERRUPTED = 0, 1, 2, 3, 130


def main(arguments: Sequence[str] | None = None) -> int:
    given = make_parser().parse_intermixed_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not cost the plan on a narrow console
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the verdict is in the output and the exit code
            result = _planned(given)
    except PlanningError as error:
        print(f"{PROGRAM}: {with_flags(str(error))}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    print(json.dumps(_record(result), indent=2, allow_nan=False) if given.json else result)
    return HOLDS if result.validation.ok else LIMITS_BROKEN


def _planned(given: argparse.Namespace) -> Plan:
    settings, reading = options(given), file_arguments(given)
    if given.output is not None:
        if given.output.suffix.lower() != ".json":
            raise InputError(f"--output is a pandapower net in JSON, so {given.output} must end in .json.")
        check_writable(given.output, overwrite=given.force)
    prices = _prices(given, reading)
    if given.net == "demo" and not given.profiles:
        print(demo.DESCRIPTION, end="\n\n", file=sys.stderr if given.json else sys.stdout, flush=True)
        net, profiles = demo.stressed_net(), demo.generated_year()
    else:
        net, profiles = read_net(given.net, Form(**reading)), None
    if paths := as_paths([path for path in given.profiles if path != given.net]):
        columns = dict(given.column or ())
        profiles, column = read_profiles_and_prices(paths, net, columns, Form(unit=given.unit, **reading))
        if column is not None and prices is not None:
            raise InputError("Prices are given twice: as --prices and as the column 'price' of the profiles.")
        prices = prices if column is None else column
    result = plan(net, profiles, prices=prices, step_hours=given.step_hours, **settings)
    if given.output is not None:
        if given.controllers:
            result.add_controllers(net, profiles)
        write_whole(given.output, pp.to_json(net).encode(), overwrite=given.force)
    return result


def _prices(given: argparse.Namespace, reading: dict[str, Any]) -> Any:
    if given.prices is None:
        return None
    try:
        flat = float(given.prices.replace(",", ".") if given.price_decimal == "," else given.prices)
    except ValueError:
        # A market's file has a form of its own, so what is said about the profiles' form is not for it.
        shared = {name: reading[name] for name in ("fill_gaps", "max_megabytes", "max_values")}
        own = {name: getattr(given, f"price_{name}") for name in PRICE_FORM}
        try:
            return read_prices(Path(given.prices), given.price_column, **shared, **own)
        except InputError as error:
            raise InputError(*(with_flags(finding, "price-") for finding in error.findings)) from error
    return flat if given.price_unit is None else per_mwh(pd.Series([flat]), given.price_unit, "", []).item()


def _record(result: Plan) -> dict[str, Any]:
    def table(frame: Any) -> Any:
        return json.loads(frame.to_json(orient="records", date_format="iso", double_precision=15))

    return {
        "ok": result.validation.ok,
        "method": result.method,
        "sites": table(result.sites.rename_axis("storage").reset_index()),
        "capital": result.capital,
        "costs": result.costs.to_dict(),
        "gap": result.gap,
        "unresolved_mwh": result.unresolved_mwh if math.isfinite(result.unresolved_mwh) else None,
        "violations_before": table(result.validation.before.violations),
        "violations": table(result.validation.violations),
        "notes": result.notes,
    }
