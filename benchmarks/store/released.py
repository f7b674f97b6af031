"""The last release, as a contender: its command, and the same spans in its format."""

from pathlib import Path

from benchmarks.environments import CHECKOUT, python_with
from benchmarks.store import commands, data
from benchmarks.tables import progress
from otel_usage_exporter.store import database

COMMIT = "f4233d7"
_COLUMNS = """select column_name from duckdb_columns()
where database_name = current_database() and table_name = ?"""


def command() -> list[str]:
    """With `-I` it does not import our packages from the working directory."""
    wanted = f"otel-usage[clickhouse] @ git+{CHECKOUT.as_uri()}@{COMMIT}"
    return [str(python_with("released", [wanted])), "-I", "-m", "otel_usage"]


def store_like(ours: Path) -> Path:
    """Made once, beside `ours`. It has the release's own prices."""
    if (store := ours.with_suffix(f".{COMMIT}.duckdb")).exists():
        return store
    progress(f"copying the spans into a store of {COMMIT}")
    data.remove(draft := store.with_suffix(".draft"))
    commands.run([*command(), "demo", "--db", draft])
    with database.open_file(draft, read_only=False) as connection:
        connection.execute(f"attach '{ours}' as ours (read_only)")
        connection.execute("delete from rates; delete from list_rates")
        for table in ("retention", "resources", "price_keys", "spans"):
            names = connection.execute(_COLUMNS, [table]).fetchall()
            listed = ", ".join(f'"{name}"' for (name,) in names)
            connection.execute(f"delete from {table}")
            connection.execute(f"insert into {table} by name select {listed} from ours.{table}")
    commands.run([*command(), "reprice", "--db", draft])
    draft.rename(store)
    data.remove(draft)
    return store
