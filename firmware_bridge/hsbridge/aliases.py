"""Keeps the old names in `hsbridge.renamed` importable, without loading anything ahead of need.

Each use draws a DeprecationWarning that names the successor. This lives in the lowest package, so
that each of the four can install it.
"""

import importlib
import importlib.util
import sys
import warnings
from collections.abc import Sequence
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any

from hsbridge.renamed import RENAMED

_WITH_OLD_NAMES = {old.partition(":")[0] for old in RENAMED if ":" in old}


def install() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


class _Finder:
    """The import hook that answers for old module paths, and for modules with old names."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in RENAMED:
            moved = importlib.util.find_spec(RENAMED[name])
            assert moved and moved.origin
            if moved.submodule_search_locations is not None:
                return ModuleSpec(name, _MovedPackage(), is_package=True)
            return ModuleSpec(name, _MovedModule(moved.name, moved.origin), origin=moved.origin)
        if name in _WITH_OLD_NAMES and (found := PathFinder.find_spec(name, path)) and found.origin:
            found.loader = _ModuleWithOldNames(name, found.origin)
            return found
        return None


class _MovedPackage(Loader):
    """Loads an old package as an empty one: each of its old modules has a row of its own."""

    def exec_module(self, module: ModuleType) -> None:
        _warn(module.__name__)


class _MovedModule(SourceFileLoader):
    """Loads a moved module under its old path. It is one object, so a patch reaches both."""

    def exec_module(self, module: ModuleType) -> None:
        _warn(module.__name__)
        sys.modules[module.__name__] = importlib.import_module(self.name)

    def get_code(self, fullname: str) -> CodeType | None:
        """The moved module's code, for `python -m` with the old path."""
        return super().get_code(self.name)


class _ModuleWithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        prefix, moved = f"{self.name}:", {}
        for old, new in RENAMED.items():
            if old.startswith(prefix):
                name, _, attribute = old.removeprefix(prefix).partition(".")
                if attribute:
                    setattr(getattr(module, name), attribute, _forwarded(old))
                else:
                    moved[name] = new

        def old_name(name: str) -> Any:
            if name == "__all__":  # So that `import *` brings the old names too.
                return [*(known for known in vars(module) if not known.startswith("_")), *moved]
            if name not in moved:
                raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
            _warn(prefix + name)
            home, _, new_name = moved[name].partition(":")
            return getattr(importlib.import_module(home), new_name)

        vars(module)["__getattr__"] = old_name


def _forwarded(old: str) -> property:
    def get(instance: object) -> Any:
        _warn(old)
        return getattr(instance, RENAMED[old])

    def put(instance: object, value: Any) -> None:
        _warn(old)
        setattr(instance, RENAMED[old], value)

    return property(get, put)


def _warn(old: str) -> None:
    was, now = old.replace(":", "."), RENAMED[old].replace(":", ".")
    # Level 3 is the program's own line: Python passes over the import system's frames.
    warnings.warn(f"{was} is an old name: use {now}", DeprecationWarning, stacklevel=3)
