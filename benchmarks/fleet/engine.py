"""ClickHouse's embedded engine behind its HTTP protocol, so that commands meet a running server."""

import contextlib
import email
import json
import threading
from collections.abc import Iterator, Mapping
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

from chdb.session import Session


class Request(NamedTuple):
    query: str
    output: str
    """The format that it asks for."""
    values: dict[str, str]
    database: str

    @classmethod
    def read(cls, path: str, content_type: str, content: bytes) -> "Request":
        fields = dict(parse_qsl(urlsplit(path).query))
        if content_type.startswith("multipart/"):
            form: Any = email.message_from_bytes(
                f"content-type: {content_type}\n\n".encode() + content
            )
            for part in form.get_payload():
                name = part.get_param("name", header="content-disposition")
                fields[name] = part.get_payload(decode=True).decode()
        else:
            fields.setdefault("query", content.decode())
        values = {k.removeprefix("param_"): v for k, v in fields.items() if k.startswith("param_")}
        query, _, output = fields["query"].rpartition("FORMAT ")
        if not query:
            query, output = output, "TabSeparated"
        return cls(query, output.strip(), values, fields.get("database", "default"))


class Engine:
    def __init__(self, folder: Path) -> None:
        self._session, self._lock = Session(str(folder)), threading.Lock()
        self.rows_read = 0
        """From tables and projections, by all queries so far."""

    def run(
        self,
        query: str,
        database: str = "default",
        values: Mapping[str, str] | None = None,
        output: str = "JSONCompactEachRow",
    ) -> bytes:
        with self._lock:
            self._session.query(f"use {database}")
            result = self._session.query(query, output, params=dict(values or {}))
            self.rows_read += result.storage_rows_read()
            return bytes(result.bytes())

    def rows(self, select: str, database: str = "default") -> list[list[Any]]:
        return [json.loads(line) for line in self.run(select, database).splitlines()]

    @contextlib.contextmanager
    def serving(self) -> Iterator[str]:
        """Its address, but for the name of a database."""
        run = self.run

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                content = self.rfile.read(int(self.headers.get("content-length", 0)))
                asked = Request.read(self.path, self.headers.get("content-type", ""), content)
                try:
                    status, body = 200, run(asked.query, asked.database, asked.values, asked.output)
                except RuntimeError as error:
                    status, body = 500, str(error).encode()
                self.send_response(status)
                self.send_header("content-length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_: Any) -> None:
                return

        with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            try:
                yield f"clickhouse://127.0.0.1:{server.server_port}/"
            finally:
                server.shutdown()
