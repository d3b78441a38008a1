"""The manual's tables of settings and message fields are those that the code gives today."""

import runpy

import pytest

from tests.support.delivery import REPOSITORY

SCRIPT = runpy.run_path(str(REPOSITORY / "scripts/kiosk_tables.py"))


@pytest.mark.parametrize("path", SCRIPT["PAGES"], ids=lambda path: path.name)
def test_no_table_is_stale(path):
    page = path.read_text()
    assert SCRIPT["regenerated"](page) == page, "run: python scripts/kiosk_tables.py"


def test_a_table_has_the_codes_default_limits_and_comment():
    page = SCRIPT["regenerated"]("Text\n<!-- settings ui -->\n| stale |\n\nMore")
    assert "| `ui.port` | 8470 | 0 takes any free port. From 0 up to 65535. |\n" in page
    assert "stale" not in page and page.endswith("|\n\nMore")
