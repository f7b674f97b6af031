"""`otel-usage serve`."""

import click

from otel_usage import listening
from otel_usage.cli import errors, options, server_options
from otel_usage.rendering.screen import Screen
from otel_usage_exporter.journal import policy


@click.command(
    "serve",
    cls=errors.Command,
    examples=[
        "otel-usage serve",
        "otel-usage serve --db usage.duckdb --port 8080",
    ],
)
@server_options.address_options(port=4318)
@options.db
def command(host: str, port: int, db: str | None) -> None:
    """Serve the dashboard and the HTTP API, and receive spans.

    Spans come in over OTLP/HTTP. It needs the server extra.
    """
    server_options.require_extra("serve", also="plotly")
    from otel_usage.server import app
    from otel_usage.server.store import Store

    store = Store(options.find_readable(db), options.load_settings(db, may_be_remote=True))
    with errors.exit_on(listening.ListenError):
        listener = listening.listen(host, port, store.settings.token)
    if store.path:  # it receives spans, so its retention holds as an app's does
        policy.publish(store.path, store.settings)
    with store.reading() as source:  # fail now if the store cannot be read
        name = source.store_name()
    server = app.create(store, listener)
    facts = [("Dashboard", listener.url), ("API", f"{listener.url}/openapi.json")]
    if store.path:
        facts.append(("Send spans", f"OTEL_EXPORTER_OTLP_ENDPOINT={listener.url}"))
    if listener.token:
        facts.append(("Token", "needed: send OTEL_USAGE_TOKEN as `Authorization: Bearer …`"))
    screen = Screen()
    for label, value in [*facts, ("Store", name)]:
        screen.line((f"{label:12}", "dim"), value)
    with store.folds.running():
        listening.run(server.app, listener, on_stop=server.hub.stop)
