import functools
import json
import os
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

from click.testing import CliRunner

import otel_usage
from otel_usage.cli import main
from otel_usage_exporter import journal
from otel_usage_exporter.schema import entries
from otel_usage_exporter.store import database, reading, rows

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent


def commands():
    return {name: main.get_command(None, name) for name in main.list_commands(None)}


@functools.cache
def _empty_database():
    with tempfile.TemporaryDirectory() as folder:
        database.create(made := Path(folder, "empty.duckdb"))
        return made.read_bytes()


class Store:
    def __init__(self, path):
        self.path = path

    def instrument(self, **options):
        otel_usage.instrument(db=self.path, persist_interval=0, **options)

    def entries(self):
        lines = b"".join(path.read_bytes() for path in journal.segments(self.path)).splitlines()
        return [entries.decode(line) for line in lines]

    def spans(self, record="call"):
        """Rows that wait in the journal, read without the cost of opening DuckDB."""
        spans = [entry for entry in self.entries() if isinstance(entry, entries.SpanEntry)]
        found = [Row(rows.span_row(entry, 0)) for entry in spans]
        return [row for row in found if row["record"] == record]

    def call(self):
        [only] = self.spans()
        return only

    def made(self):
        """Storing the views takes half a second, so tests that are not about it copy a new file."""
        with reading.folds_held(self.path):
            if not self.path.exists():
                self.path.touch(0o600)
                self.path.write_bytes(_empty_database())
        return self

    def _premake(self):
        if journal.segments(self.path) and not self.path.exists():
            self.made()

    def query(self, select, *values):
        self._premake()
        assert reading.fold_now(self.path) is None
        with reading.open_for_reading(self.path) as connection:
            cursor = connection.execute(select, values)
            names = [column[0] for column in cursor.description]
            return [Row(zip(names, row, strict=True)) for row in cursor.fetchall()]

    def value(self, select, *values):
        [row] = self.query(select, *values)
        [value] = row.values()
        return value

    def raw_bytes(self):
        return b"".join(path.read_bytes() for path in journal.segments(self.path))

    def cli(self, command, *arguments, code=0, **options):
        self._premake()
        result = CliRunner().invoke(
            main, [command, "--db", str(self.path), *arguments], catch_exceptions=False, **options
        )
        assert result.exit_code == code, result.output
        return result.stdout if "json" in arguments and not code else result.output

    def said(self, *arguments, **options):
        """A command's output on one line, so that a sentence is found wherever it wraps."""
        return " ".join(self.cli(*arguments, **options).split())

    def report(self, *arguments):
        output = self.cli("report", *arguments, "--format", "json")
        return list(map(Row, json.JSONDecoder().raw_decode(output)[0]))  # older Clicks add stderr

    def environment(self, **variables):
        ours = {"OTEL_USAGE_ENABLED": "1", "OTEL_USAGE_DB": str(self.path)}
        merged = os.environ | ours | {"OTEL_USAGE_PERSIST_INTERVAL": "0"} | variables
        return {name: value for name, value in merged.items() if value is not None}

    def write_script(self, source, name="app.py"):
        script = self.path.parent / name
        script.write_text(textwrap.dedent(source))
        return script

    def run(self, script, *arguments, prefix=(), code=0, **variables):
        """Run a script, given as a path or as source, in a metered process."""
        script = script if isinstance(script, Path) else self.write_script(script)
        done = subprocess.run(
            [*prefix, sys.executable, script, *arguments],
            env=self.environment(**variables),
            cwd=self.path.parent,
            capture_output=True,
            text=True,
            timeout=180,
        )
        assert done.returncode == code, done.stderr
        return done


class Row(dict):
    """A journal row lacks the columns that are NULL."""

    _COLUMNS = frozenset(column for column, _ in rows.COLUMNS.values()) | {"parent_span_id"}

    def __missing__(self, name):
        if name in self._COLUMNS:
            return
        raise KeyError(name)

    def pick(self, names):
        return tuple(self[name] for name in names.split())
