import json

from support import spans


def test_doctor_names_the_hook_store_collector_and_blind_spots(store, tmp_path, monkeypatch):
    (installed := tmp_path / "packages/xai_sdk-1.0.dist-info").mkdir(parents=True)
    (installed / "METADATA").write_text("Name: xai-sdk\nVersion: 1.0\n")
    monkeypatch.syspath_prepend(installed.parent)
    spans.write(store, [spans.span()])
    variables = {
        "OTEL_USAGE_ENABLED": "1",
        "OTEL_EXPORTER_OTLP_ENDPOINT": "http://me:hunter2@127.0.0.1:4317",
    }
    output = store.cli("doctor", "--format", "json", env=variables)
    found = {row["check"]: row["detail"] for row in json.loads(output)}
    assert found["hook"].startswith("active")
    assert "usage.duckdb: 1 call" in found["store"]
    assert found["shipping"] == "spans ship to 127.0.0.1:4317 (grpc)."
    assert found["blind spot"].startswith("xai-sdk uses gRPC")
    assert found["unmetered"].startswith("no request")
    assert "OTEL_SDK_DISABLED" in store.cli("doctor", code=1, env={"OTEL_SDK_DISABLED": "true"})


def test_a_requirement_that_our_dependencies_break_is_named_with_its_cure(
    store, tmp_path, monkeypatch
):
    needs = {"capped": "opentelemetry-api<1.2", "unrelated": "pytest<1", "content": "click>=1"}
    for name, requirement in needs.items():
        (folder := tmp_path / f"{name}-2.0.dist-info").mkdir()
        lines = [f"Name: {name}", "Version: 2.0", f"Requires-Dist: {requirement}"]
        (folder / "METADATA").write_text("\n".join([*lines, "Requires-Dist: rich<1; extra == 'x'"]))
    monkeypatch.syspath_prepend(tmp_path)
    said = store.said("doctor", code=1)
    assert "capped 2.0 needs opentelemetry-api<1.2, but 1." in said
    assert "pip install capped==2.0 otel-usage==" in said
    assert "unrelated 2.0" not in said
    assert "content 2.0" not in said
