def test_the_demo_is_metered_says_it_is_simulated_and_ships_nothing(store, server):
    output = store.cli("demo", env={"OTEL_EXPORTER_OTLP_ENDPOINT": server.url})
    assert "Simulated traffic" in output
    assert store.report()[0].pick("calls errors unknown_usage_calls") == (29, 1, 0)
    assert server.seen == []
    said = " ".join(output.split())
    for shown in ("agent billing", "insufficient_quota", "globex chloe $0.0858"):
        assert shown in said
    findings = ["~$0.1417 spent on the results of fetch_page", "~$0.0408 lost to cache misses"]
    for finding in (*findings, "$0.0382 spent in a loop"):
        assert finding in said
    assert not set(output) & set("≥≤")
    nested = "select distinct agent_id, status from runs where parent_run_id is not null"
    assert {row.pick("agent_id status") for row in store.query(nested)} == {
        ("researcher", "Success"),
        ("billing", "Success"),
        ("billing", "Failed"),
    }
    owners = {
        row.pick("user_id tag:tenant") for row in store.report("cost", "--by=user,tag:tenant")
    }
    assert owners == {("ana", "acme"), ("ben", "acme"), ("chloe", "globex")}
