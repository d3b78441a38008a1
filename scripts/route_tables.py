"""Writes the tables of routes and filters in docs/reference/http-api.md, from the API's own code.

python scripts/route_tables.py
"""

from pathlib import Path
from typing import Any

from sqlalchemy import create_engine

from hsdashboard.web.app import create_app

PAGE = Path(__file__).resolve().parents[1] / "docs/reference/http-api.md"


def tables() -> dict[str, list[str]]:
    """The lines of each table, by the name in its marker on the page."""
    paths = create_app(create_engine("sqlite://"), lambda: None).openapi()["paths"]
    routes = ["| Route | Returns |", "|---|---|"]
    for path, methods in paths.items():
        for method, route in methods.items():
            routes.append(f"| `{method.upper()} {path}` | {route['description'].rstrip('.')} |")
    return {
        "routes": routes,
        "filters": _filters(paths["/api/exams"]["get"]),
        "report filters": _filters(paths["/api/report"]["get"]),
    }


def _filters(route: dict[str, Any]) -> list[str]:
    names: dict[str, list[str]] = {}
    for each in route["parameters"]:
        names.setdefault(each["description"].rstrip("."), []).append(f"`{each['name']}`")
    rows = [f"| {', '.join(alike)} | {meaning} |" for meaning, alike in names.items()]
    return ["| Parameter | Meaning |", "|---|---|", *rows]


def refreshed(page: str) -> str:
    """The page with each table between `<!-- NAME -->` and `<!-- end -->` written afresh."""
    for name, lines in tables().items():
        before, marker, rest = page.partition(f"<!-- {name}: from scripts/route_tables.py -->\n")
        if not marker:
            raise ValueError(f"{PAGE} has no place for the table of {name}")
        page = before + marker + "\n".join(lines) + "\n" + rest[rest.index("<!-- end -->") :]
    return page


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text()))
