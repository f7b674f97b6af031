import subprocess
from importlib.util import find_spec

import pytest

from support.commands import listening
from support.stores import BIN, Store

pytestmark = pytest.mark.skipif(not find_spec("schemathesis"), reason="needs the checks extra")


@pytest.mark.parametrize("phase", ["fuzzing", "coverage"])
def test_no_request_that_the_document_suggests_gives_a_5xx(shop_store, tmp_path, phase):
    shop_store.cli("export", str(file := tmp_path / "shop.jsonl"))
    (store := Store(tmp_path / "copy.duckdb")).cli("import", str(file))
    ids = {"agent_id": "support", "conversation_id": "c1", "session_id": "s1", "run_id": "r1"}
    known = "".join(f'"path.{name}" = "{value}"\n' for name, value in ids.items())
    (tmp_path / "schemathesis.toml").write_text(f"[parameters]\n{known}")
    with listening(store, "serve") as url:
        done = subprocess.run(
            [
                *(BIN / "schemathesis", "run", f"{url}/openapi.json", "--seed=1"),
                *("--exclude-path=/events", f"--phases={phase}", "--max-examples=10"),
                *("--request-timeout=120", "--suppress-health-check=too_slow"),  # a busy machine
                "--checks=not_a_server_error,response_schema_conformance",
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            check=False,
            timeout=900,
        )
    assert done.returncode == 0, done.stdout
    assert "Tested: 34" in done.stdout
