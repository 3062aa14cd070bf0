"""Programs written against a release keep working. `released_interface.json` is that of 14a87a1."""

import dataclasses
import inspect
import json
from pathlib import Path

from nets import day, factors, two_buses

import pp_storage_planning as psp
from pp_storage_planning.cli.arguments import make_parser

RELEASED = Path(__file__).with_name("released_interface.json")


def result_classes():
    """Those that are returned, but not exported."""
    profiles = factors(day(0.3, 0.5, [18]))
    rows = psp.alternatives(two_buses(), profiles)
    results = {
        "Alternatives": rows,
        "Measure": rows.measures["nothing"],
        "GridState": rows.measures["nothing"].validation.after,
        "Comparison": psp.compare(two_buses(), profiles, methods=["least_cost"]),
        "ScenarioSet": psp.make_scenarios(two_buses(), profiles),
    }
    return {name: type(result) for name, result in results.items()}


def describe_default(default):
    return f"{type(default).__name__}()" if dataclasses.is_dataclass(default) else repr(default)


def describe_arguments(name, function):
    described = {}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = (
            position if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else parameter.kind.name
        )
        default = parameter.default
        default = "required" if default is parameter.empty else describe_default(default)
        if not parameter.name.startswith("_"):
            described[f"{name}({parameter.name})"] = f"{place}, {default}"
    return described


def describe(parser):
    """One entry for each name, argument, attribute and flag."""
    public = {name: getattr(psp, name) for name in psp.__all__}
    public |= {f"methods.{name}": getattr(psp.methods, name) for name in psp.methods.__all__}
    described = {}
    for name, member in (public | result_classes()).items():
        described[name] = "present"
        if inspect.isfunction(member) or dataclasses.is_dataclass(member):
            described |= describe_arguments(name, member)
        if not inspect.isclass(member):
            continue
        if issubclass(member, Exception):
            described |= {f"{name} is a {base.__name__}": "yes" for base in member.__mro__}
            continue
        for attribute, value in inspect.getmembers(member):
            if not attribute.startswith("_"):
                described[f"{name}.{attribute}"] = "present"
                if inspect.isfunction(value):
                    described |= describe_arguments(f"{name}.{attribute}", value)
    for action in parser._actions:
        for flag in action.option_strings or [action.dest]:
            described[f"pp-storage-plan {flag}"] = f"{action.nargs}, {action.default!r}"
            for choice in action.choices or ():
                described[f"pp-storage-plan {flag} {choice}"] = "present"
    return described


def test_every_released_name_argument_default_and_flag_is_still_there():
    released = json.loads(RELEASED.read_text("utf-8"))
    today = describe(make_parser())
    assert {name: today.get(name) for name in released} == released
