"""The `otel-usage` command.

`--help` loads every command's module, so each imports its slower parts only when it runs.
"""

import importlib
import keyword
import sys
from typing import Any

import click

from otel_usage._version import __version__
from otel_usage.calls import current
from otel_usage.cli import help_pages

_COMMANDS = {
    "Get started": ("demo", "run", "proxy", "doctor"),
    "See usage": ("report", "serve", "top", "tail", "sql"),
    "Check costs": ("check", "prices", "reconcile"),
    "Manage the data": ("import", "export", "replay", "reprice", "prune", "setup"),
}
_EXAMPLES = (
    "OTEL_USAGE_ENABLED=1 python app.py    # meter an app",
    "otel-usage report                     # see what it cost",
    "otel-usage report cost --by user --month this",
    "otel-usage report --help              # each command has its own help",
)
_COMPLETION = """\b
bash, in ~/.bashrc:  eval "$(_OTEL_USAGE_COMPLETE=bash_source otel-usage)"
zsh, in ~/.zshrc:    eval "$(_OTEL_USAGE_COMPLETE=zsh_source otel-usage)"
fish, in its config: _OTEL_USAGE_COMPLETE=fish_source otel-usage | source"""


def _load(name: str) -> click.Command:
    module = importlib.import_module(f"{__name__}.{name}{'_' * keyword.iskeyword(name)}")
    command: click.Command = module.command
    return command


class _LazyGroup(click.Group):
    """Each command is a module of its name, which loads only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for names in _COMMANDS.values() for name in names]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _load(cmd_name) if cmd_name in self.list_commands(ctx) else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.list_commands(ctx)))
        for heading, names in _COMMANDS.items():
            with formatter.section(heading):
                formatter.write_dl([(n.ljust(width), _load(n).short_help or "") for n in names])

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        help_pages.write_examples(formatter, _EXAMPLES)
        with formatter.section("Shell completion"):
            formatter.write_text(_COMPLETION)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):  # print `?` for what the terminal cannot encode
                stream.reconfigure(errors="replace")
        return super().invoke(ctx)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="otel-usage")
def main() -> None:
    """A usage meter for LLM agents."""
    current.pending_start = None  # or the price library's import of httpx2 would start the meter
