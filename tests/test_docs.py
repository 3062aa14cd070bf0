import pkgutil
import re
from pathlib import Path

import pytest

import pp_storage_planning as psp

PAGES = sorted(Path(__file__).parent.parent.glob("docs/*.md"))
FOLDERS = "|".join(module.name for module in pkgutil.iter_modules(psp.__path__) if module.ispkg)
NAMES = {
    page.name: set(re.findall(rf"`((?:{FOLDERS})(?:\.\w+)+)`", page.read_text("utf-8")))
    for page in PAGES
}


def exists(name):
    try:
        pkgutil.resolve_name(f"pp_storage_planning.{name}")
    except (ImportError, AttributeError):
        return False
    return True


@pytest.mark.parametrize("page", [page for page, names in NAMES.items() if names])
def test_every_module_class_and_function_that_a_page_names_exists(page):
    assert [name for name in sorted(NAMES[page]) if not exists(name)] == []
