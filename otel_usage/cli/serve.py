"""`otel-usage serve`."""

import click

from otel_usage.cli import options
from otel_usage.server import listening


@click.command("serve")
@listening.address_options(port=4318)
@options.db
def command(host: str, port: int, db: str | None) -> None:
    """Serve the dashboard and the HTTP API, and receive spans over OTLP/HTTP."""
    listening.require_extra("serve")
    from otel_usage.server import app
    from otel_usage.server.store import Store

    store = Store(options.find_store(db), options.load_settings(db))
    listener = listening.listen(host, port, store.settings.token)
    served = app.create(store, listener)
    click.echo(f"Serving on {listener.url}")
    with store.folding():
        listening.run(served, listener)
