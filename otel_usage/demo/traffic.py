"""Runs the demo's agents in a metered process, against the stand-in provider."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from otel_usage.demo import agent, provider


def record(store: Path) -> bool:
    """Returns whether the agents ran to their end."""
    # None of the user's settings: simulated spans must not reach a real collector.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OTEL_")}
    with provider.serve() as url, tempfile.TemporaryDirectory(prefix="otel-usage-") as folder:
        config = Path(folder, "otel-usage.toml")
        config.write_text(f'backends.simulated = {{ url = "{url}", provider = "openai" }}')
        environment |= {
            "OTEL_USAGE_ENABLED": "1",
            "OTEL_USAGE_DB": str(store),
            "OTEL_USAGE_CONFIG": str(config),
            "OTEL_USAGE_PERSIST_INTERVAL": "0",
            "OTEL_SERVICE_NAME": "helpdesk",
        }
        command = [sys.executable, "-P", agent.__file__, url]
        return subprocess.run(command, env=environment, check=False).returncode == 0
