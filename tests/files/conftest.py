import pytest
from profile_tables import (
    file_saver,
)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return file_saver(tmp_path_factory.mktemp("files"))
