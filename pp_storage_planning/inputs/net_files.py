"""Reads nets from pandapower's JSON and Excel files, or by their SimBench code."""

from __future__ import annotations

import json
import re
from pathlib import Path

import pandapower as pp
from pandapower import pandapowerNet

from pp_storage_planning.errors import InputError, needing_extra
from pp_storage_planning.files.containers import (
    ZIP_SIGNATURE,
    check_and_read_signature,
    damage_as_input_error,
)
from pp_storage_planning.files.form import FileOptions
from pp_storage_planning.files.series import prefix_with_file_name


def read_net(source: str, form: FileOptions) -> pandapowerNet:
    """Return the net in the file `source`, or else the SimBench net that has this code."""
    path = Path(source)
    if not path.exists() and re.fullmatch(r"\d-\w+-[\w.-]*-(no_)?sw", source):
        return _simbench_net(source)
    with prefix_with_file_name(path, []):
        is_workbook = check_and_read_signature(path, form) == ZIP_SIGNATURE
        with damage_as_input_error("a pandapower net"):
            net = (
                pp.from_excel(str(path))
                if is_workbook
                else pp.from_json_string(_text(path), convert=True)
            )
        if not isinstance(net, pandapowerNet) or not len(net.get("bus", ())):
            raise InputError("It holds no pandapower net with buses.")
    return net


def _text(path: Path) -> str:
    data = path.read_bytes()
    return data.decode(json.detect_encoding(data))


def _simbench_net(code: str) -> pandapowerNet:
    with needing_extra("A SimBench code", "simbench"):
        import simbench
    if code not in simbench.collect_all_simbench_codes():
        raise InputError(
            f"{code} is neither a file nor a SimBench code, such as 1-LV-rural1--2-sw."
        )
    return simbench.get_simbench_net(code)
