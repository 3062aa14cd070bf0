import pytest

from pp_storage_planning.cli import main


@pytest.fixture
def run_command(tmp_path, monkeypatch, capsys):
    """Return a function that runs the command in an empty folder, for its exit code and output."""
    monkeypatch.chdir(tmp_path)

    def command(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return command
