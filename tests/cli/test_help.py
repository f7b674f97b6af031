import os
import shlex
import shutil
import subprocess

import pytest
from click.testing import CliRunner

from otel_usage.cli import main
from otel_usage.query.reports import cost, lookup
from support import spans
from support.stores import BIN, commands

ADDRESS = "clickhouse://127.0.0.1:1/otel"
NEED_A_FILE = {
    "demo": [],
    "doctor": [],
    "import": ["-"],
    "proxy": [],
    "prune": [],
    "replay": [],
    "reprice": [],
    "run": ["true"],
    "tail": [],
    "top": [],
}


def help_of(*words):
    result = CliRunner().invoke(main, [*words, "--help"], prog_name="otel-usage")
    assert result.exit_code == 0
    return result.output


def examples_of(name):
    """The arguments of each example, without what is for the shell."""
    for line in help_of(name).partition("\nExamples:\n")[2].splitlines():
        if command := line.partition("otel-usage ")[2]:
            yield shlex.split(command.partition(" | ")[0].partition(" > ")[0])


def test_the_commands_are_grouped_and_each_has_one_whole_line():
    sections = [part.splitlines() for part in help_of().split("\n\n")]
    groups = sections[3:-2]
    assert [lines[0] for lines in (groups[0], *sections[-2:])] == [
        "Get started:",
        "Examples:",
        "Shell completion:",
    ]
    lines = [line for lines in groups for line in lines[1:]]
    assert [line.split()[0] for line in lines] == list(commands())
    assert [line for line in lines if not line.endswith(".") or "..." in line] == []


@pytest.mark.parametrize("name", commands())
def test_a_commands_help_fits_and_has_examples_that_parse(name, tmp_path, monkeypatch):
    assert max(map(len, help_of(name).splitlines())) <= 80
    monkeypatch.chdir(tmp_path)
    for file in ("traces.json", "traces-*.json.gz", "usage.parquet"):
        (tmp_path / file).touch()
    examples = list(examples_of(name))
    assert name in [words[0] for words in examples]
    for command, *arguments in examples:
        commands()[command].make_context(command, arguments)


def test_the_examples_of_report_and_sql_run(store):
    spans.write(store, [spans.paid(1)])
    for words in (*examples_of("report"), *examples_of("sql")):
        assert store.cli(*words)


def test_report_lists_every_report_and_dimension():
    words = set(help_of("report").replace("|", " ").replace(",", " ").split())
    assert {*lookup.builtin_names(), *cost.DIMENSIONS} - words == set()


def test_clickhouse_is_offered_only_where_it_works():
    assert {name for name in commands() if "ClickHouse" not in help_of(name)} == set(NEED_A_FILE)
    for name, arguments in NEED_A_FILE.items():
        refused = CliRunner().invoke(main, [name, "--db", ADDRESS, *arguments])
        assert "needs a local store" in refused.output, name


def test_an_option_of_no_use_is_not_offered_but_still_accepted(store):
    assert "--tz" not in help_of("reconcile")
    assert "--prices" not in help_of("replay")
    assert "--tool" not in help_of("prices")
    assert "No call here" in store.cli("prices", "--tool", "search")


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("re", "report reconcile replay reprice"),
        ("report ca", "calls cache call"),
        ("report cost --by user,mo", "user,model user,month"),
        ("report --format h", "html"),
        ("report --tz Europe/Pa", "Europe/Paris"),
    ],
)
def test_the_line_that_help_gives_for_bash_completes(typed, offered):
    [line] = [line for line in help_of().splitlines() if "bashrc" in line]
    script = f"""{line.partition(":")[2]}
        COMP_WORDS=(otel-usage {typed}); COMP_CWORD={len(typed.split())}
        _otel_usage_completion otel-usage; echo "${{COMPREPLY[*]}}"
    """
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        [shutil.which("bash"), "-c", script], env=environment, capture_output=True, text=True
    )
    assert sorted(done.stdout.split()) == sorted(offered.split()), done.stderr
