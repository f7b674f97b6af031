"""ClickHouse stores, on the embedded engine or on the server that TEST_CLICKHOUSE_URL names."""

import os

from support import collector
from support.servers import Server
from support.stores import Store

SERVER = os.environ.get("TEST_CLICKHOUSE_URL")


class Remote(Store):
    """A database of its own, with the collector's table."""

    def __init__(self, base):
        from otel_usage.query.clickhouse import address, client

        self.database = f"test_{os.urandom(4).hex()}"
        client.connected(address.parse(base)).run(f"create database {self.database}")
        self.path = f"{base}{'&' if '?' in base else '?'}database={self.database}"
        self.client = client.connected(address.parse(self.path))
        self.client.run(collector.CREATE)

    def _premake(self):
        return

    def take(self, body, **options):
        block = collector.rows(body, **options)
        self.client._client.raw_insert("otel_traces", insert_block=block, fmt="JSONEachRow")

    def copy(self, local):
        """Take all the spans of a local store, as a collector would."""
        with Server(lambda request: (200, {}, b"")) as receiver:
            local.cli("replay", receiver.url, env={"OTEL_USAGE_OTLP_CONTENT": "1"})
        for request in receiver.seen:
            self.take(request.content)
