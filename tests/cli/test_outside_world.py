"""Net files that name foreign code, and consoles that take little."""

import io
import json
import os
import subprocess
import sys

import pandapower as pp
import pytest
from nets import day, factors, two_buses
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.timeseries import DFData

import pp_storage_planning as psp
from pp_storage_planning.cli import main
from pp_storage_planning.inputs.net_modules import check_named_modules

PROFILES = factors(day(0.5, 1.2, [19]))
OWN_MODULE = """
from pathlib import Path
from pandapower.control.basic_controller import Controller

Path("imported").touch()


class Own(Controller):
    pass
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Return a folder with `own_control.py`, which leaves a file behind when it is imported."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own_control.py").write_text(OWN_MODULE)
    PROFILES.to_csv("day.csv")
    yield tmp_path
    sys.modules.pop("own_control", None)


@pytest.mark.parametrize(("name", "write"), [("net.json", pp.to_json), ("net.xlsx", pp.to_excel)])
def test_a_net_with_a_foreign_module_needs_the_flag(name, write, folder, capsys):
    import own_control

    net = two_buses()
    own_control.Own(net, recycle={"bus_pq": True})  # from_excel fails on a plain False
    write(net, name)
    del sys.modules["own_control"]
    (folder / "imported").unlink()

    assert main([name, "day.csv"]) == 2
    message = capsys.readouterr().err
    assert "the module own_control" in message
    assert "--trust-net" in message
    assert not (folder / "imported").exists()

    assert main([name, "day.csv", "--trust-net", "--json"]) == 0
    assert "Controller 0 (Own)" in json.loads(capsys.readouterr().out)["caveats"][0]


def table_of(content):
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": content}


FOREIGN = '{"_module": "own_control", "_class": "Own", "_object": "{}"}'
HIDING_PLACES = {
    "escaped key": FOREIGN.replace("_module", "\\u005fmodule"),
    "repeated key": f'{{"a": {FOREIGN}, "a": 1}}',
    "before a fault": f"[{FOREIGN}, oops",
    "string in a string": json.dumps([json.dumps([FOREIGN])]),
    "table that only pandas decodes": json.dumps(table_of(f'{{"data": [[{FOREIGN}]],}}')),
    "table in another file": json.dumps(table_of(os.path.abspath("other.json"))),
    "builtins": '{"_module": "builtins", "_class": "eval", "_object": "1"}',
    "similar name": FOREIGN.replace("own_control", "pandapower_extras"),
    "command line": FOREIGN.replace("own_control", "numpy.f2py.__main__"),
}


@pytest.mark.parametrize("place", HIDING_PLACES)
def test_a_foreign_module_is_found_anywhere(place):
    with pytest.raises(psp.InputError, match="--trust-net"):
        check_named_modules([HIDING_PLACES[place]])


def test_all_that_pandapower_writes_by_itself_is_trusted():
    net = pp.networks.mv_oberrhein()
    net.bus.loc[net.bus.index[0], "name"] = 'Żółw {"_module"} \\u'
    DiscreteTapControl(net, net.trafo.index, 0.99, 1.01)
    ConstControl(net, "load", "p_mw", net.load.index[:2], ("a", "b"), DFData(PROFILES))
    text = pp.to_json(net)
    assert "builtins" in text
    check_named_modules([text])


def test_a_summary_prints_in_cp1252_whatever_the_names(monkeypatch):
    net = two_buses()
    net.bus["name"] = ["Süd", "Łódź"]
    plan = psp.plan(net, PROFILES)
    console = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    print(plan, plan.validation, flush=True)
    assert "(\\u0141ód\\u017a)" in console.buffer.getvalue().decode("cp1252")


@pytest.mark.slow
def test_the_command_ends_quietly_if_its_pipe_is_closed(folder):
    pp.to_json(two_buses(), "net.json")
    code = "import sys; from pp_storage_planning.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", code, "net.json", "day.csv"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
        assert process.wait() == 0
