import json
import re

from click.testing import CliRunner

from otel_usage.cli import main
from otel_usage.query.reports.builtin import REPORTS
from otel_usage_exporter import settings
from support import spans
from support.stores import ROOT, commands


def test_sql_takes_an_argument_a_file_or_standard_input(store, tmp_path):
    spans.write(store, [spans.span(model="é")])
    query = "-- café\r\nselect model, 1.50 as price from calls; -- the end"
    (file := tmp_path / "my query.sql").write_text(query, encoding="utf-16")
    for arguments in (["--", query], [str(file)], ["-f", str(file)], ["-"]):
        output = store.cli("sql", "--format", "json", *arguments, input=query)
        assert json.loads(output) == [{"model": "é", "price": 1.5}]
    assert "request_id" in store.cli("sql", "select * from calls")


def test_every_command_option_report_and_setting_is_documented():
    docs = "".join(path.read_text() for path in (ROOT / "docs").rglob("*.md"))
    helps = [CliRunner().invoke(main, [name, "--help"]).output for name in commands()]
    wanted = {f"otel-usage {name}" for name in commands()} | {f"`{name}`" for name in REPORTS}
    wanted |= set(re.findall(r"--[a-z-]+", "".join(helps))) - {"--help"}
    wanted |= {f"`OTEL_USAGE_{name.upper()}`" for name in settings._PARSERS}
    assert sorted(name for name in wanted if name not in docs) == []


def test_help_loads_no_database_server_or_sdk(store):
    script = """
    import sys
    from otel_usage.cli import main
    main(["--help"], standalone_mode=False)
    print({"duckdb", "fastapi", "opentelemetry.sdk", "sqlglot"} & sys.modules.keys())
    """
    assert store.run(script, OTEL_USAGE_ENABLED=None).stdout.endswith("set()\n")
