import typer

from hsdashboard.cli import options


def command(database: options.Database = None) -> None:
    """List the users and the API tokens."""
    from hsdashboard.store.tables import tokens, users

    with options.opened(database).connect() as connection:
        for user in connection.execute(users.select().order_by(users.c.name)):
            kind = "admin" if user.admin else "viewer" if user.viewer else "user"
            typer.echo(f"{kind}\t{user.name}{_limit(user.districts)}")
        for token in connection.execute(tokens.select().order_by(tokens.c.name)):
            made = f"made {token.created_at:%Y-%m-%d}" + "\twith sound" * bool(token.audio)
            typer.echo(f"token\t{token.name}\t{made}{_limit(token.districts)}")


def _limit(districts: list[str] | None) -> str:
    return f"\tonly {', '.join(districts)}" if districts else ""
