"""The command's arguments, and their translation into those of the library."""

from __future__ import annotations

import argparse
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pp_storage_planning.errors import InputError
from pp_storage_planning.files.form import MAX_MEGABYTES, MAX_VALUES
from pp_storage_planning.methods import BY_NAME
from pp_storage_planning.options import Battery, Economics, Limits, Siting

PROGRAM = "pp-storage-plan"
EXIT_CODES = "Exit codes: 0 the limits hold, 1 the planning failed, 2 bad input, 3 no plan or row holds the limits."
OPTIONS: dict[type, dict[str, str]] = {
    Limits: {
        "min_vm_pu": "default: the net's own, or 0.9",
        "max_vm_pu": "default: the net's own, or 1.1",
        "max_loading_percent": "default: the net's own, or 100",
    },
    Battery: {
        "cost_per_kwh": f"up front; default: {Battery().cost_per_kwh:g}",
        "cost_per_kva": f"up front; default: {Battery().cost_per_kva:g}",
        "cost_per_site": f"up front; default: {Battery().cost_per_site:g}",
        "lifetime_years": f"default: {Battery().lifetime_years:g}",
    },
    Economics: {
        "discount_rate": f"default: {Economics().discount_rate:g}",
        "curtailment_cost_per_mwh": "allows curtailment, at this rate on top of the energy's value",
        "lost_load_cost_per_mwh": "allows shedding load, at this rate",
        "load_growth_rate": "per year, such as 0.02; for --alternatives, benders and expected_gain",
        "generation_growth_rate": "likewise",
    },
    Siting: {
        "buses": "labels with commas between them; default: all",
        "max_sites": "the most batteries",
        "budget": "the most up-front cost",
        "max_sn_mva": "for each site",
        "max_e_mwh": "for each site",
    },
}
# What can be said about the profiles' files, and with "--price-" before it about the prices' file.
PRICE_FORM: dict[str, dict[str, Any]] = {
    "unit": {"help": "of columns that name none, such as kW, kWh or ct/kWh"},
    "timezone": {"help": "of stamps that name none, such as Europe/Berlin, UTC or +01:00"},
    "dayfirst": {
        "help": "whether 01/02/2025 is in February",
        "action": argparse.BooleanOptionalAction,
    },
    "stamps_mark": {"help": "which end of its step a stamp is", "choices": ["start", "end"]},
    "decimal": {"help": "the decimal mark", "choices": [".", ","], "metavar": "MARK"},
    "encoding": {"help": "of the text, such as cp1250"},
    "sheet": {"help": "of a workbook"},
}
NEEDS = {"controllers": "output", "methods": "compare", "year": "alternatives"}
NEEDS |= {f"price_{name}": "prices" for name in ("column", *PRICE_FORM) if name != "unit"}
CLASHES = [
    ("method", "compare", ". Use --methods"),
    *(
        (name, other, ", since it is for one plan")
        for name in ("output", "save")
        for other in ("compare", "alternatives")
    ),
]
SHARED_FORM = ("step_hours", "fill_gaps", "max_megabytes", "max_values")


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=PROGRAM,
        usage="%(prog)s NET [PROFILES ...] [options]",
        description="Plan batteries for a pandapower net.",
        epilog=EXIT_CODES,
        allow_abbrev=False,
    )
    parser.add_argument(
        "net", metavar="NET", help="a net in JSON or Excel, a SimBench code, or 'demo'"
    )
    parser.add_argument(
        "profiles",
        metavar="PROFILES",
        nargs="*",
        default=[],
        help="tables, unless the net has its own",
    )
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {version('pp-storage-planning')}"
    )
    parser.add_argument("--method", choices=list(BY_NAME), help="default: least_cost")
    parser.add_argument("--prices", help="a file, or a flat price per MWh; default: 80")
    parser.add_argument(
        "--n-jobs", type=int, default=-1, metavar="N", help="workers; default: all cores"
    )
    others = parser.add_argument_group("in place of one plan")
    either = others.add_mutually_exclusive_group()
    either.add_argument("--compare", action="store_true", help="put the methods side by side")
    either.add_argument(
        "--alternatives", action="store_true", help="put batteries beside taps, cables and the rest"
    )
    others.add_argument("--methods", metavar="A,B", help="for --compare; default: all")
    others.add_argument(
        "--year", type=int, metavar="N", help="for --alternatives: plan for so many years of growth"
    )
    out = parser.add_argument_group("output")
    out.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write the net with the batteries, as JSON",
    )
    out.add_argument(
        "--controllers", action="store_true", help="add controllers to it, for run_timeseries"
    )
    out.add_argument(
        "--save",
        type=Path,
        metavar="FILE",
        help="write the whole plan as a zip file, for load_plan",
    )
    out.add_argument(
        "--html",
        type=Path,
        metavar="FILE",
        help="write a report; its figures need the matplotlib extra",
    )
    out.add_argument(
        "--excel", type=Path, metavar="FILE", help="write sites, costs and dispatch as a workbook"
    )
    out.add_argument(
        "--csv", type=Path, metavar="FOLDER", help="write the same tables as CSV files"
    )
    out.add_argument("--force", action="store_true", help="overwrite files that exist")
    out.add_argument("--json", action="store_true", help="print the result as JSON")
    for kind, fields in OPTIONS.items():
        group = parser.add_argument_group(kind.__name__.lower())
        for name, text in fields.items():
            parse = {"buses": _labels, "max_sites": int}.get(name, float)
            group.add_argument(_flag(name), type=parse, metavar="N", help=text)  # type: ignore[arg-type]
    files = parser.add_argument_group("reading the profiles")
    files.add_argument(
        "--column", action="append", type=_pair, metavar="NAME=MEANING", help="such as 'H0=load'"
    )
    prices = parser.add_argument_group("reading the prices")
    prices.add_argument("--price-column", metavar="NAME", help="or a part that only one name has")
    for name, settings in PRICE_FORM.items():
        files.add_argument(_flag(name), **settings)
        prices.add_argument(_flag(f"price_{name}"), **settings)
    files.add_argument(
        "--step-hours", type=float, metavar="N", help="for files without time stamps"
    )
    both = parser.add_argument_group("reading any file")
    both.add_argument(
        "--fill-gaps", action="store_true", help="fill missing values along a straight line"
    )
    both.add_argument(
        "--max-megabytes",
        type=float,
        default=MAX_MEGABYTES,
        metavar="N",
        help="default: %(default)s",
    )
    both.add_argument(
        "--max-values", type=float, default=MAX_VALUES, metavar="N", help="default: %(default)s"
    )
    return parser


def options(given: argparse.Namespace) -> dict[str, Any]:
    """Keyword arguments for `plan`, `compare` or `alternatives`."""
    used = {name for name, value in vars(given).items() if value is not None and value is not False}
    faults = [
        f"{_flag(name)} needs {_flag(other)}."
        for name, other in NEEDS.items()
        if name in used and other not in used
    ]
    faults += [
        f"{_flag(name)} does not go with {_flag(other)}{why}."
        for name, other, why in CLASHES
        if {name, other} <= used
    ]
    if faults:
        raise InputError(*faults)
    chosen = {name: getattr(given, name) for name in used & {"method", "year"}}
    if given.methods is not None:
        chosen["methods"] = [name.strip() for name in given.methods.split(",")]
    made = {
        kind.__name__.lower(): kind(
            **{name: value for name in fields if (value := getattr(given, name)) is not None}
        )
        for kind, fields in OPTIONS.items()
    }
    return {"n_jobs": given.n_jobs, **chosen, **made}


def file_arguments(given: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(given, name) for name in (*PRICE_FORM, *SHARED_FORM) if name != "unit"}


def with_flags(message: str, prefix: str = "") -> str:
    """A message of the library, with the arguments that it advises spelt as flags."""
    message = message.replace("read_prices(path, column)", "--price-column").replace(
        "with columns", "with --column"
    )
    message = message.replace("dayfirst=False", f"--no-{prefix}dayfirst")

    def flag(found: re.Match[str]) -> str:
        return _flag(prefix * (found[1] in PRICE_FORM) + found[1]) + (
            " " if found[2] == "=" else ""
        )

    names = "|".join([*PRICE_FORM, *SHARED_FORM])
    return re.sub(
        rf"(?:(?<=[Pp]ass )|(?<=with )|(?<=Raise )|(?<= or )|(?<=its )|(?<=pass a ))({names})(=True|=|\b)",
        flag,
        message,
    )


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _labels(text: str) -> list[int]:
    return [int(label) for label in text.split(",")]


def _pair(text: str) -> tuple[str, str]:
    name, equals, meaning = text.rpartition("=")
    if not equals:
        raise argparse.ArgumentTypeError("write the column's name, then =, then what it stands for")
    return name, meaning
