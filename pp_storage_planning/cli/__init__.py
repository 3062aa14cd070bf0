"""The `pp-storage-plan` command."""

from __future__ import annotations

import argparse
import io
import json
import logging
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from pp_storage_planning.api.alternatives import alternatives
from pp_storage_planning.api.classes.plan import Plan
from pp_storage_planning.api.compare import compare
from pp_storage_planning.api.plan import plan
from pp_storage_planning.api.read_profiles import read_prices, read_profiles_and_prices
from pp_storage_planning.cli import demo
from pp_storage_planning.cli.arguments import (
    PRICE_FORM,
    PROGRAM,
    file_arguments,
    make_parser,
    options,
    with_flags,
)
from pp_storage_planning.cli.outputs import Result, check_paths, files, record
from pp_storage_planning.errors import InputError, PlanningError
from pp_storage_planning.files.form import Form, as_paths
from pp_storage_planning.files.header_units import price_factor
from pp_storage_planning.files.price_files import per_mwh
from pp_storage_planning.files.writing import write_whole
from pp_storage_planning.grid.working_copy import working_copy
from pp_storage_planning.inputs.from_net import own_profiles, profile_controllers
from pp_storage_planning.inputs.net_files import read_net

HOLDS, FAILED, BAD_INPUT, LIMITS_BROKEN, INTERRUPTED = 0, 1, 2, 3, 130


def main(arguments: Sequence[str] | None = None) -> int:
    given = make_parser().parse_intermixed_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # a name must not cost the plan on a narrow console
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the verdict is in the output and the exit code
            result = _answer(given)
    except PlanningError as error:
        print(f"{PROGRAM}: {with_flags(str(error))}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    print(json.dumps(record(result), indent=2, allow_nan=False) if given.json else result)
    holds = result.validation.ok if isinstance(result, Plan) else result.table.ok.any()
    return HOLDS if holds else LIMITS_BROKEN


def _answer(given: argparse.Namespace) -> Result:
    settings, reading = options(given), file_arguments(given)
    check_paths(given)
    prices, units = _prices(given, reading), _units(given)
    if given.net == "demo" and not given.profiles:
        print(
            demo.DESCRIPTION, end="\n\n", file=sys.stderr if given.json else sys.stdout, flush=True
        )
        net, profiles = demo.stressed_net(), demo.generated_year()
    else:
        net, profiles = read_net(given.net, Form(**reading)), None
    if paths := as_paths([path for path in given.profiles if path != given.net]):
        columns = dict(given.column or ())
        profiles, column = read_profiles_and_prices(paths, net, columns, Form(**units, **reading))
        if column is not None and prices is not None:
            raise InputError(
                "Prices are given twice: as --prices and as the column 'price' of the profiles."
            )
        prices = prices if column is None else column
    if prices is None and units["price_unit"] is not None:
        raise InputError(
            "A unit for prices is given, but there is neither --prices nor a column 'price'."
        )
    run: Callable[..., Result] = (
        compare if given.compare else alternatives if given.alternatives else plan
    )
    result = run(net, profiles, prices=prices, step_hours=given.step_hours, **settings)
    written = files(given, result)
    if isinstance(result, Plan) and given.output is not None:
        if given.controllers:
            if profiles is None and not len(profile_controllers(private := working_copy(net))):
                profiles = own_profiles(
                    private, []
                )  # SimBench's, which run_timeseries would not see
            result.add_controllers(net, profiles)
        written[given.output] = pp.to_json(net).encode()
    write_whole(written, overwrite=given.force)
    return result


def _units(given: argparse.Namespace) -> dict[str, Any]:
    """For the profiles' files. Either flag can give the unit of their price column."""
    if given.unit is not None and given.price_unit is None and price_factor(given.unit):
        return {"price_unit": given.unit}
    return {"unit": given.unit, "price_unit": given.price_unit}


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
            raise InputError(
                *(with_flags(finding, "price-") for finding in error.findings)
            ) from error
    return (
        flat
        if given.price_unit is None
        else per_mwh(pd.Series([flat]), given.price_unit, "", []).item()
    )
