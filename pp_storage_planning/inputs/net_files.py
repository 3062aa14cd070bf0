"""Reads nets from pandapower's JSON and Excel files, or by their SimBench code."""

from __future__ import annotations

import json
import re
from pathlib import Path

import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.errors import InputError, needing_extra
from pp_storage_planning.files.containers import (
    ZIP_SIGNATURE,
    check_and_read_signature,
    damage_as_input_error,
)
from pp_storage_planning.files.form import FileOptions
from pp_storage_planning.files.series import prefix_with_file_name
from pp_storage_planning.inputs.net_modules import check_named_modules


def read_net(source: str, form: FileOptions, *, is_trusted: bool = False) -> pandapowerNet:
    """Return the net in the file `source`, or else the SimBench net that has this code.

    Unless the file `is_trusted`, it may name only the modules of pandapower and its dependencies.
    """
    path = Path(source)
    if not path.exists() and re.fullmatch(r"\d-\w+-[\w.-]*-(no_)?sw", source):
        return _simbench_net(source)
    with prefix_with_file_name(path, []):
        is_workbook = check_and_read_signature(path, form) == ZIP_SIGNATURE
        with damage_as_input_error("a pandapower net"):
            read = _read_workbook if is_workbook else _read_json
            net = read(path, is_trusted=is_trusted)
        if not isinstance(net, pandapowerNet) or not len(net.get("bus", ())):
            raise InputError("It holds no pandapower net with buses.")
    return net


def _read_json(path: Path, *, is_trusted: bool) -> object:
    data = path.read_bytes()
    text = data.decode(json.detect_encoding(data))
    if not is_trusted:
        check_named_modules([text])
    return pp.from_json_string(text, convert=True)


def _read_workbook(path: Path, *, is_trusted: bool) -> object:
    if not is_trusted:
        # Cells hold controllers and geodata as JSON.
        sheets = pd.read_excel(path, sheet_name=None, engine="openpyxl").values()
        cells = [cell for sheet in sheets for cell in sheet.to_numpy(object).ravel()]
        check_named_modules([cell for cell in cells if isinstance(cell, str)])
    return pp.from_excel(str(path))


def _simbench_net(code: str) -> pandapowerNet:
    with needing_extra("A SimBench code", "simbench"):
        import simbench
    if code not in simbench.collect_all_simbench_codes():
        raise InputError(
            f"{code} is neither a file nor a SimBench code, such as 1-LV-rural1--2-sw."
        )
    return simbench.get_simbench_net(code)
