"""Rewrites the manual's tables of settings and of MQTT fields from the pydantic models.

A field's meaning is the comment beside it or just above it. A page asks for a table with a line
such as `<!-- fields hsagent.messages.telemetry:Health -->`, and the table follows that line.
"""

import ast
import inspect
import io
import pkgutil
import re
import textwrap
import tokenize
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from hsagent.settings import Settings

REFERENCE = Path(__file__).resolve().parents[1] / "docs/reference"
PAGES = (REFERENCE / "configuration.md", REFERENCE / "mqtt.md")
_BLOCK = re.compile(r"^(<!-- (settings|fields|commands) ?(.*) -->\n)(?:\|.*\n)*", re.MULTILINE)
_LIMITS = {"ge": "from", "gt": "over", "le": "up to", "max_length": "length up to"}


def regenerated(page: str) -> str:
    def table(block: re.Match[str]) -> str:
        make = {"settings": _settings, "fields": _fields, "commands": _commands}[block[2]]
        head, *rows = (f"| {' | '.join(row)} |\n" for row in make(*block[3].split()))
        return block[1] + head + "|---" * (head.count("|") - 1) + "|\n" + "".join(rows)

    return _BLOCK.sub(table, page)


def _settings(*tables: str) -> list[tuple[str, ...]]:
    """The keys of these TOML tables, where `.` is the top of the file."""
    rows = [("Key", "Default", "Meaning")]
    for table in tables:
        model = Settings if table == "." else Settings.model_fields[table].annotation
        for name, field in model.model_fields.items():
            if not isinstance(field.default, BaseModel):
                meaning = " ".join(filter(None, (_meaning(model, name), _limits(field))))
                key = name if table == "." else f"{table}.{name}"
                rows.append((f"`{key}`", _default(field), meaning))
    return rows


def _fields(name: str, *left_out: str) -> list[tuple[str, ...]]:
    """A message's fields, without those of the models in `left_out`."""
    model = pkgutil.resolve_name(name)
    shared = {key for other in left_out for key in pkgutil.resolve_name(other).model_fields}
    rows, plain = [("Field", "Meaning")], []
    for key, field in model.model_fields.items():
        if key not in shared:
            shown = f"`{field.alias or key}`"
            meaning = _meaning(model, key)
            if re.fullmatch(r"(`\w+`[,.] ?)*", meaning):  # No more than its values.
                plain.append(f"{shown} ({meaning[:-1]})" if meaning else shown)
            else:
                rows.append((shown, meaning))
    return [*rows, (", ".join(plain), "As named")] if plain else rows


def _commands(name: str) -> list[tuple[str, ...]]:
    rows = [("`action`", "Fields", "Meaning")]
    for model in get_args(pkgutil.resolve_name(name)):
        own = [f"`{key}`" for key in model.model_fields if key not in ("schema_", "id", "action")]
        summary = " ".join(inspect.getdoc(model).partition("\n\n")[0].split())
        rows.append((f"`{model.model_fields['action'].default}`", ", ".join(own), summary))
    return rows


def _meaning(model: type[BaseModel], name: str) -> str:
    comment = next((found[name] for found in map(_comments, model.__mro__) if name in found), "")
    values = [f"`{value}`" for value in _literals(model.model_fields[name].annotation)]
    listed = f"{', '.join(values)}." if values and not all(v in comment for v in values) else ""
    return f"{listed} {comment}".strip()


def _literals(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    if get_origin(annotation) in (dict, Annotated):
        return []
    return [value for part in get_args(annotation) for value in _literals(part)]


def _limits(field: FieldInfo) -> str:
    limits = [
        f"{words} {getattr(limit, name):g}"
        for limit in field.metadata
        for name, words in _LIMITS.items()
        if hasattr(limit, name)
    ]
    return f"{' '.join(limits).capitalize()}." if limits else ""


def _default(field: FieldInfo) -> str:
    if field.default_factory or field.default is None:
        return ""
    return (
        str(field.default).lower() if not isinstance(field.default, str) else f"`{field.default}`"
    )


@cache
def _comments(model: type) -> dict[str, str]:
    """Each field that the class itself declares, with its comment."""
    if not model.__module__.startswith("hsagent."):
        return {}
    source = textwrap.dedent(inspect.getsource(model))
    above, beside = {}, {}
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        if token.type == tokenize.COMMENT:
            alone = token.line.lstrip().startswith("#")
            (above if alone else beside)[token.start[0]] = token.string.lstrip("# ")
    found = {}
    for node in ast.parse(source).body[0].body:
        if isinstance(node, ast.AnnAssign):
            first = node.lineno
            while first - 1 in above:
                first -= 1
            lines = range(first, node.end_lineno + 1)
            found[node.target.id] = " ".join(filter(None, map((above | beside).get, lines)))
    return found


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(regenerated(path.read_text()))
