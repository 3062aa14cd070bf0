import json

import openpyxl
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from profile_tables import NET, sample

import pp_storage_planning as psp
from pp_storage_planning.files.form import FileOptions
from pp_storage_planning.inputs.net_files import read_net


def test_a_net_of_pandapower_1_is_refused_for_its_version(tmp_path):
    tables = {
        "bus": pd.DataFrame({"vn_kv": [0.4, 0.4]}),
        "load": pd.DataFrame({"bus": [1], "p_kw": [5.0]}),
    }
    content = {name: table.to_dict() for name, table in tables.items()} | {"version": 1.4}
    (tmp_path / "net.json").write_text(json.dumps(content))
    with pytest.raises(psp.InputError, match=r"pandapower 1\.4.*Open it with pandapower 2\.0"):
        read_net(str(tmp_path / "net.json"), FileOptions())


def test_a_net_of_a_later_pandapower_asks_for_an_upgrade(tmp_path):
    text = pp.to_json(NET)
    for version in (NET.version, NET.format_version):
        text = text.replace(f'"{version}"', '"99.0.0"')
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(psp.InputError, match=r"pandapower 99\.0.*Upgrade pandapower"):
        read_net(str(tmp_path / "net.json"), FileOptions())


def test_a_blank_row_in_a_workbook_is_named(tmp_path):
    pp.to_excel(NET, tmp_path / "net.xlsx")
    book = openpyxl.load_workbook(tmp_path / "net.xlsx")
    book["bus"].insert_rows(3)
    book.save(tmp_path / "net.xlsx")
    message = f"The sheet 'bus' has a blank row after label {NET.bus.index[0]}"
    with pytest.raises(psp.InputError, match=message):
        read_net(str(tmp_path / "net.xlsx"), FileOptions())


def test_a_factor_on_only_asymmetric_loads_names_them(tmp_path):
    net = pn.case33bw()
    net.load = net.load.iloc[:0]
    pp.create_asymmetric_load(net, 5, p_a_mw=0.1)
    pd.DataFrame({"load": 0.5}, sample().index).to_csv(tmp_path / "factors.csv")
    with pytest.raises(psp.InputError, match="the net has only asymmetric loads"):
        psp.read_profiles(tmp_path / "factors.csv", net)
