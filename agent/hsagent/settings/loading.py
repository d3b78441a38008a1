"""Layers the file, the environment and the flags, and says which of them holds a mistake."""

import difflib
import json
import os
import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

from pydantic import BaseModel, ValidationError

from hsagent.errors import UserError
from hsagent.files.text import read_text
from hsagent.settings.page import PageSettings
from hsagent.settings.schema import CONFIG_VERSION, Settings

_PREFIX = "HSAGENT_"


class _Given(NamedTuple):
    key: str  # Dotted, as in `broker.url`.
    value: Any
    origin: str


def load_settings(config: Path | None = None, flags: Mapping[str, Any] | None = None) -> Settings:
    """The settings from the file, the environment and the flags. Raises UserError.

    `flags` has dotted or nested keys; None or an empty list is a flag that was not given.
    What was chosen on the touch page fills in the keys that none of them sets.
    """
    return PageSettings(load_configuration(config, flags)).current


def load_configuration(config: Path | None, flags: Mapping[str, Any] | None) -> Settings:
    """As `load_settings`, without the page's choices: it reads nothing in the state folder."""
    if config is None and os.environ.get("HSAGENT_CONFIG"):
        config = Path(os.environ["HSAGENT_CONFIG"])
    given = [
        *(_from_file(config) if config else ()),
        *_from_environment(),
        *(
            _Given(key, _plain(key, value), "the command line")
            for key, value in _flatten(flags or {})
            if value not in (None, [], ())
        ),
    ]
    tree: dict[str, Any] = {}
    for key, value, origin in given:
        if key not in _keys():
            raise UserError(f"{origin}: {_unknown(key)}")
        *tables, name = key.split(".")
        table = tree
        for part in tables:
            table = table.setdefault(part, {})
        table[name] = value
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        raise UserError(_explain(error, given)) from None


def _from_file(path: Path) -> Iterator[_Given]:
    try:
        document = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(
            f'{path} is not valid TOML: {error}. Text goes in plain quotes, as in kiosk = "k1"'
        ) from None
    version = document.get("version", CONFIG_VERSION)
    if isinstance(version, int) and version > CONFIG_VERSION:
        raise UserError(
            f"{path} is a version {version} configuration, and this release reads version "
            f"{CONFIG_VERSION}: upgrade hsagent"
        )
    for key, value in _flatten(document):
        if key == "broker.password":
            raise UserError(
                f"{path}: keep the password out of this file: set broker.password_file, "
                "or HSAGENT_BROKER_PASSWORD in the environment"
            )
        if value == "" and Path in _keys().get(key, ()):
            raise UserError(f"{path}: {key} is empty: give a path, or remove the line")
        yield _Given(key, _beside(path.absolute().parent, key, value), str(path))


def _beside(folder: Path, key: str, value: Any) -> Any:
    """A relative path in the file starts from the file, wherever the agent is started."""
    if key == "models" and isinstance(value, list):
        return [
            str(folder / name) if isinstance(name, str) and (folder / name).is_dir() else name
            for name in value
        ]
    if not isinstance(value, str):
        return value
    if key == "device" and value.lower().startswith(("file:", "folder:")):
        kind, _, path = value.partition(":")
        return f"{kind}:{folder / _home(path)}" if path else value
    return folder / _home(value) if Path in _keys().get(key, ()) else value


def _home(path: str) -> str:
    return os.path.expanduser(path)  # noqa: PTH111  Path's version raises for an unknown user.


def _from_environment() -> Iterator[_Given]:
    names = {_PREFIX + key.upper().replace(".", "_"): key for key in _keys()}
    names["HSAGENT_BROKER"] = "broker.url"
    for name, text in sorted(os.environ.items()):
        if not name.startswith(_PREFIX) or not text:
            continue
        if name in names:
            yield _Given(names[name], _from_text(names[name], text), name)
        # Other variables share the prefix, so only a near miss is taken for a mistake.
        elif close := difflib.get_close_matches(name, names, 1, 0.9):
            raise UserError(f"{name} is not a setting: did you mean {close[0]}?")


def _from_text(key: str, text: str) -> Any:
    if list in _keys()[key] or tuple in _keys()[key]:
        try:
            return json.loads(text) if text.startswith("[") else text.split(",")
        except ValueError:
            pass  # Validation will name the variable.
    # Pydantic reads numbers from text, except where only certain numbers are allowed.
    return int(text) if text.isdecimal() and int(text) in _keys()[key] else text


def _plain(key: str, value: Any) -> Any:
    return [str(item) for item in value] if key == "models" else value


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        key = prefix + name
        if isinstance(value, Mapping) and key not in _keys() and (value or _keys_in(key)):
            yield from _flatten(value, key + ".")
        else:
            yield key, value


@cache
def _keys() -> dict[str, list[Any]]:
    """Each dotted key, with the types and literal values that its annotation mentions."""

    def mentioned(annotation: Any) -> list[Any]:
        inner = [part for argument in get_args(annotation) for part in mentioned(argument)]
        return [get_origin(annotation), *inner] if inner else [annotation]

    def walk(model: type[BaseModel], prefix: str) -> Iterator[tuple[str, list[Any]]]:
        for name, field in model.model_fields.items():
            types = mentioned(field.annotation)
            tables = [t for t in types if isinstance(t, type) and issubclass(t, BaseModel)]
            if tables:
                yield from walk(tables[0], f"{prefix}{name}.")
            else:
                yield prefix + name, types

    return dict(walk(Settings, ""))


def _keys_in(table: str) -> list[str]:
    return [key.removeprefix(table + ".") for key in _keys() if key.startswith(table + ".")]


def _unknown(key: str) -> str:
    if inside := _keys_in(key):
        return f"{key} is a table: write [{key}], and under it {inside[0]} = ..."
    name = key.rpartition(".")[2].lower()
    if "." in key and name in _keys():
        return f"{key} is not a setting: put {name} above the first [table]"
    close = difflib.get_close_matches(key.lower(), _keys(), 1, 0.8) or [
        known for known in _keys() if known.endswith("." + name)
    ]
    return f"{key} is not a setting" + (f": did you mean {close[0]}?" if close else "")


def _explain(error: ValidationError, given: list[_Given]) -> str:
    first = error.errors(include_input=False)[0]
    key = ".".join(part for part in first["loc"] if isinstance(part, str))
    exact = [item for item in given if f"{key}.".startswith(f"{item.key}.")]
    near = [item for item in given if item.key.split(".")[0] == key.split(".")[0]]
    origin = (exact or near)[-1].origin if exact or near else "the settings"
    return f"{origin}: {key}: {first['msg'].removeprefix('Value error, ')}"
