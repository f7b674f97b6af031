"""Who is measured, in which environment, and the process that runs each."""

import json
import subprocess
from pathlib import Path
from typing import Any

from benchmarks.environments import CHECKOUT, python_with

US = "otel-usage"
BARE_SPAN = "a bare SDK span"

_SDKS = ["openai==3.76.1", "anthropic==2.25.0", "httpx2==2.18.2", "pydantic==2.14.4"]
_TRACING = "opentelemetry-sdk==1.46.1"
PEERS = {
    "OpenTelemetry GenAI": [
        "opentelemetry-instrumentation-genai-openai==1.3b0",
        "opentelemetry-instrumentation-genai-anthropic==1.3b0",
        "opentelemetry-util-genai==1.3b0",
        _TRACING,
        *_SDKS,
    ],
    # It does not allow the current SDKs, so it gets the latest that it does.
    "OpenLIT": [
        "openlit==1.45.0",
        "anthropic==0.125.0",
        "openai==2.54.0",
        "opentelemetry-sdk==1.45.1",
    ],
    "OpenInference": [
        "openinference-instrumentation-openai==0.1.66",
        "openinference-instrumentation-anthropic==3.1.0",
        "openinference-instrumentation==0.1.86",
        _TRACING,
        *_SDKS,
    ],
    "OpenLLMetry": [
        "opentelemetry-instrumentation-openai==0.62.4",
        "opentelemetry-instrumentation-anthropic==0.62.4",
        _TRACING,
        *_SDKS,
    ],
    "Logfire": ["logfire==5.4.0", "opentelemetry-sdk==1.45.3", *_SDKS],
}


def python_of(name: str) -> Path:
    if name in PEERS:
        return python_with(name.lower().replace(" ", "-"), PEERS[name])
    return python_with(US, ["--editable", str(CHECKOUT), _TRACING, *_SDKS])


class App:
    """A process of `benchmarks.app` with one meter switched on."""

    def __init__(self, name: str, store: Path, **settings: object) -> None:
        self.name = name
        options = json.dumps({"db": str(store), **settings})
        self._process = subprocess.Popen(
            [python_of(name), "-m", "benchmarks.app", name, options],
            cwd=CHECKOUT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def ask(self, task: str, *arguments: object) -> Any:
        """The result of a method of `benchmarks.app.tasks.Tasks`."""
        assert self._process.stdin and self._process.stdout
        print(json.dumps([task, *arguments]), file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise SystemExit(f"{self.name} failed in {task}{arguments}: see the error above.")
        return json.loads(line)

    def __enter__(self) -> "App":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()
