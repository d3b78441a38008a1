"""Alembic's entry point. `hsdashboard.store.database` supplies the connection."""

from alembic import context

from hsdashboard.store.tables import metadata

if hasattr(context, "config"):  # Absent when a tool merely imports this file.
    context.configure(
        connection=context.config.attributes["connection"],
        target_metadata=metadata,
        render_as_batch=True,
    )
    with context.begin_transaction():
        context.run_migrations()
