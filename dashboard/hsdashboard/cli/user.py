from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from hsagent.errors import UserError
from hsdashboard.cli import options


class Role(StrEnum):
    VIEWER = "viewer"
    CLINICIAN = "clinician"
    ADMINISTRATOR = "administrator"


def command(
    name: Annotated[str, typer.Argument(help="The name to sign in with.")],
    database: options.Database = None,
    admin: Annotated[
        bool | None, typer.Option("--admin/--no-admin", help="Make them an administrator, or not.")
    ] = None,
    password_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="If not given, a new password is printed.")
    ] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Delete the user.")] = False,
    role: Annotated[
        Role | None, typer.Option(help="A new user is a clinician if not given.")
    ] = None,
    district: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Limit them to this. May be repeated.")
    ] = None,
    all_districts: Annotated[bool, typer.Option("--all-districts", help="Lift the limit.")] = False,
) -> None:
    """Add a user, change their rights, or with no such option give them a new password."""
    from hsagent.files.text import read_secret
    from hsdashboard.store import accounts, audit

    if role and admin is not None and admin != (role is Role.ADMINISTRATOR):
        raise UserError(f"--role {role} contradicts --{'admin' if admin else 'no-admin'}")
    if district and all_districts:
        raise UserError("give --district or --all-districts, not both")
    password = read_secret(password_file) if password_file else accounts.new_password()
    engine, by = options.opened(database), accounts.COMMAND_LINE
    if remove:
        with engine.begin() as connection:
            accounts.remove_user(connection, name)
            audit.note(connection, by, "changed_rights", detail=f"removed {name}")
        typer.echo(f"Removed {name}.", err=True)
        return

    changes_rights = bool(role or district or all_districts) or admin is not None
    said = []
    with engine.begin() as connection:
        user = accounts.find_user(connection, name)
        sets_password = user is None or password_file or not changes_rights
        if sets_password:
            accounts.set_user(connection, name, password)
        if changes_rights or user is None:
            present = accounts.role_of(user) if user else "clinician"
            kept = user.districts if user and not all_districts else None
            rights = _new_role(present, role, admin), district or kept or ()
            said.append(accounts.set_rights(connection, name, *rights, by=by) + ".")
    if password_file:
        said.append(f"Set the password of {name}.")
    elif sets_password:
        said.append(f"The password of {name}, shown only this once:")
    else:
        said.append("The password is unchanged.")
    typer.echo("\n".join(said), err=True)
    if sets_password and not password_file:
        typer.echo(password)


def _new_role(present: str, role: Role | None, admin: bool | None) -> Any:
    if role:
        return role.value
    if admin:
        return "administrator"
    return "clinician" if admin is False and present == "administrator" else present
