import subprocess
import sys
from pathlib import Path

import pytest

FUZZER = Path(__file__).parents[1] / "helpers" / "fuzzing.py"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="The cap on memory needs Linux.")
def test_damaged_files_raise_only_input_errors_within_the_caps():
    run = subprocess.run([sys.executable, FUZZER, "0", "2000"], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "'read'" in run.stdout
    assert "'refused'" in run.stdout
