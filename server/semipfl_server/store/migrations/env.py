"""Alembic's entry point. The caller supplies a connection with a transaction open."""

from alembic import context

from semipfl_server.store.tables import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    render_as_batch=True,
)
with context.begin_transaction():
    context.run_migrations()
