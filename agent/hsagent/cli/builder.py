"""Builds a command line from a package that holds one module per command."""

import importlib
import pkgutil
import sys

import typer

from hsagent.errors import UserError

_EXTRAS = {"hstrain": "train", "hsdashboard": "dashboard"}


def build_app(package: str, summary: str) -> typer.Typer:
    """Register each module's `command` function under the module's name.

    Every command module is imported for `--help`, so each keeps heavy imports inside its function.
    """
    app = typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    for found in pkgutil.iter_modules(importlib.import_module(package).__path__):
        module = importlib.import_module(f"{package}.{found.name}")
        if hasattr(module, "command"):
            app.command(found.name.rstrip("_").replace("_", "-"))(module.command)
    return app


def run_app(app: typer.Typer, program: str, *expected: type[Exception]) -> None:
    """Run `app`, turning faults that a user can mend into one line and exit status 1."""
    mendable: tuple[type[Exception], ...] = (UserError, OSError, *expected)
    try:
        app(prog_name=program)
    except mendable as error:
        sys.exit(f"{program}: {' '.join(str(error).split())}")
    except ModuleNotFoundError as error:
        extra = _EXTRAS.get(program)
        if extra is None:
            raise
        sys.exit(f"{program}: {error.name} is missing: in the checkout, pip install '.[{extra}]'")
