"""Follows a page of the manual as a reader would, in an empty folder.

| a code block | is |
| --- | --- |
| after "Save … as `NAME`:" | written to that file |
| `sh` | run by bash, and must succeed. What it exports holds for later blocks. |
| `console` | the same, for each `$ ` line. Each word of the output shown must be in the real one. |
| any other `python` | a notebook's cell |

Only these differ from the page: the provider is on loopback, well-known ports become free ones, and
installs are left out. With `TEST_INSTALL_FROM`, a wheel or a git URL, they are made too, from there
and with the `python3` on the `PATH`.
"""

import contextlib
import json
import os
import re
import signal
import subprocess
import uuid
from typing import NamedTuple

from support import answers
from support.commands import until
from support.servers import Server, is_listening, unused_port
from support.stores import BIN, ROOT

DOCS = ROOT / "docs"
ANSWER_TOKENS = 80
INSTALL_FROM = os.environ.get("TEST_INSTALL_FROM")

_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_FILE_NAME = re.compile(r"Save [^.]*?as\s`([\w.]+)`:$")
_INSTALL = re.compile(r"^(?:pip install|python3 -m venv|\. \.venv).*\n", re.MULTILINE)
_SERVERS = {"otel-usage serve": 4318, "prometheus ": 9090}


class Block(NamedTuple):
    language: str
    text: str
    lead: str
    """The paragraph before it, on one line."""


def blocks(page):
    text = (DOCS / page).read_text(encoding="utf-8")
    return [
        Block(*found.groups(), " ".join(text[: found.start()].strip().split("\n\n")[-1].split()))
        for found in _BLOCK.finditer(text)
    ]


def commands_in(block):
    """Each command of a `console` block, with the output that the page shows."""
    return re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block.text, re.MULTILINE)


def missing_words(shown, printed):
    """Figures, ids and times differ from one run to the next, and the words do not."""
    return sorted(set(re.findall(r"\b[A-Za-z_]{3,}\b", shown)) - set(re.findall(r"\w+", printed)))


def provider(request):
    """Chat Completions: it uses the first tool once, and counts four bytes as a token."""
    body, name = request.json, uuid.uuid4().hex
    message = {"role": "assistant", "content": f"Here is a short answer to that, number {name}."}
    if body.get("tools") and body["messages"][-1]["role"] == "user":
        function = {"name": body["tools"][0]["function"]["name"], "arguments": '{"city": "Oslo"}'}
        call = {"id": f"call_{name}", "type": "function", "function": function}
        message = {"role": "assistant", "tool_calls": [call]}
    usage = {"prompt_tokens": len(request.content) // 4, "completion_tokens": ANSWER_TOKENS}
    whole = answers.completion(usage, message) | {"id": f"chatcmpl-{name}", "model": body["model"]}
    return 200, answers.JSON, answers.dump(whole)


class Reader(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.printed, self.cells = folder, {}, []
        self.provider = self.enter_context(Server(provider))
        with contextlib.ExitStack() as held:
            self.ports = {port: held.enter_context(unused_port()) for port in (4318, 6379, 9090)}
        (settings := folder / ".provider.toml").write_text(  # to be priced as OpenAI's own host is
            f'backends.openai = {{ url = "{self.provider.url}/v1", provider = "openai" }}'
        )
        self.environment = os.environ | {
            "OTEL_USAGE_CONFIG": str(settings),
            "OPENAI_BASE_URL": f"{self.provider.url}/v1",
            "OPENAI_API_KEY": "test",
            "COLUMNS": "100",
        }
        if not INSTALL_FROM:
            self.environment["PATH"] = f"{BIN}:{os.environ['PATH']}"

    def adapted(self, text):
        text = text.replace("otel-usage serve", "otel-usage serve --port 4318")
        text = re.sub(r"\b(4318|6379|9090)\b", lambda port: str(self.ports[int(port[0])]), text)
        if not INSTALL_FROM:
            return _INSTALL.sub("", text)
        is_url = INSTALL_FROM.startswith("git+")
        source = rf"otel-usage\1 @ {INSTALL_FROM}" if is_url else rf"{INSTALL_FROM}\1"
        return re.sub(r"path/to/clone(\[[\w,]+\])", source, text)

    def run(self, script, code=0):
        """Gives all that it printed."""
        kept = self.folder / ".environment"
        done = subprocess.run(
            ["bash", "-ec", f"{script}\nenv -0 > {kept}"],
            env=self.environment,
            cwd=self.folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=900,
        )
        assert done.returncode == code, f"$ {script}\n{done.stdout}"
        assert "The app is not affected" not in done.stdout, done.stdout
        if code == 0:
            self.environment = dict(v.split("=", 1) for v in kept.read_text().split("\0") if v)
        return done.stdout

    def start(self, command, port, environment=None):
        """A server, which runs until the reader is done."""
        log = self.enter_context((self.folder / f"{port}.log").open("w+"))
        process = subprocess.Popen(
            ["bash", "-c", f"exec {command}"],
            env=environment or self.environment,
            cwd=self.folder,
            stdout=log,
            stderr=log,
        )
        self.enter_context(process)
        self.callback(process.send_signal, signal.SIGTERM)
        until(lambda: process.poll() is not None or is_listening(self.ports[port]))
        assert process.poll() is None, log.seek(0) or log.read()

    def follow(self, some_blocks):
        for block in some_blocks:
            text = self.adapted(block.text)
            if name := _FILE_NAME.search(block.lead):
                (self.folder / name[1]).write_text(text)
            elif block.language == "python":
                self.cells.append(text)
            elif block.language == "sh":
                self._run_shell(text)
            else:
                assert block.language == "console", f"nothing says what to do with: {text}"
                self._run_console(block)

    def _run_shell(self, script):
        before, _, last = script.rstrip().rpartition("\n")
        port = next((port for start, port in _SERVERS.items() if last.startswith(start)), None)
        self.run(before if port else script)
        if port:
            self.start(last.removesuffix("&"), port)

    def _run_console(self, block):
        steps = commands_in(block)
        code = int(steps.pop()[1]) if steps[-1][0] == "echo $?" else 0
        for command, shown in steps:

            def output(command=command):
                return self.run(self.adapted(command), code)

            printed = until(lambda: output().strip(), 120) if "Wait" in block.lead else output()
            self.printed[command] = printed
            assert not missing_words(shown, printed), f"$ {command}\nnow prints:\n{printed}"

    def run_cells(self, last_cell):
        (self.folder / "cells.py").write_text("\n".join([*self.cells, last_cell]))
        return self.run("python cells.py")

    def rows(self, select, db="usage.duckdb"):
        (self.folder / "query.sql").write_text(select)
        self.run(f"otel-usage sql --db {db} --format json --file query.sql > rows.json")
        return [tuple(row.values()) for row in json.loads((self.folder / "rows.json").read_text())]
