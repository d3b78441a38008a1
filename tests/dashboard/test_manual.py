"""The parts of the manual that must agree with the code."""

import re
import runpy
from pathlib import Path

from hsdashboard.dhis2.mapping import read_mapping
from hsdashboard.store.measures import MEASURES

ROOT = Path(__file__).parents[2]


def test_the_tables_of_routes_and_filters_are_up_to_date():
    script = runpy.run_path(str(ROOT / "scripts/route_tables.py"))
    page = script["PAGE"].read_text()
    assert script["refreshed"](page) == page, "run scripts/route_tables.py"
    assert script["refreshed"](page.replace("GET /metrics", "GET /gone")) == page


def test_the_manuals_mapping_file_is_valid_and_every_measure_is_explained(tmp_path):
    page = (ROOT / "docs/administrator/report.md").read_text()
    (tmp_path / "map.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert len(read_mapping(tmp_path / "map.toml").values) == 2
    assert [m for m in MEASURES if not m.startswith("confirmed_") and f"`{m}`" not in page] == []
