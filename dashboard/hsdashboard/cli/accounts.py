import typer

from hsdashboard.cli import options


def command(database: options.Database = None) -> None:
    """List the users and the API tokens."""
    from hsdashboard.store.tables import tokens, users

    with options.opened(database).connect() as connection:
        for user in connection.execute(users.select().order_by(users.c.name)):
            typer.echo(f"{'admin' if user.admin else 'user'}\t{user.name}")
        for token in connection.execute(tokens.select().order_by(tokens.c.name)):
            typer.echo(f"token\t{token.name}\tmade {token.created_at:%Y-%m-%d}")
