import inspect
from dataclasses import MISSING, fields

import pytest

import pp_storage_planning as psp
from pp_storage_planning.study.options import OPTION_CLASSES, RunOptions
from pp_storage_planning.study.request import Request

DEFAULTS = {
    field.name: field.default
    for field in (*fields(Request), *fields(RunOptions))
    if field.default is not MISSING and field.name != "known_horizon"  # which no user passes
}
ALL_OPTIONS = [psp.plan, psp.compare, psp.alternatives]


@pytest.mark.parametrize("function", [*ALL_OPTIONS, psp.evaluate, psp.make_scenarios])
def test_a_shared_argument_has_one_default(function):
    parameters = inspect.signature(function).parameters
    defaults = {name: parameters[name].default for name in DEFAULTS.keys() & parameters.keys()}
    assert defaults.items() <= DEFAULTS.items()
    if function in ALL_OPTIONS:
        assert defaults == DEFAULTS


@pytest.mark.parametrize("function", ALL_OPTIONS)
def test_every_option_of_a_wrong_class_is_named_at_once(function):
    with pytest.raises(psp.InputError) as raised:
        function(None, **dict.fromkeys(OPTION_CLASSES, "wrong"), n_jobs=0)
    named = [finding.split()[0] for finding in raised.value.findings]
    assert named == ["battery", "economics", "limits", "criteria", "siting", "n_jobs"]
