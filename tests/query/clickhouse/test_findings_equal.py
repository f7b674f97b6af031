from support import spans, unread, waste
from support.servers import Server


def test_the_findings_are_the_same(new_remote, store, monkeypatch):
    monkeypatch.setenv("OTEL_USAGE_PRICES", str(store.write_script(waste.PRICES, "prices.toml")))
    monkeypatch.setattr("otel_usage.query.findings.MOST_CALLS", 20)
    old = [waste.call(n - 10**6, "old1", 9_000) for n in range(9)]
    spans.write(store, [*old, *waste.flood(), *waste.misses(), *waste.loop(), *unread.requests()])
    with Server(lambda request: (200, {}, b"")) as receiver:
        store.cli("replay", receiver.url)
    remote = new_remote()
    for request in receiver.seen:
        remote.take(request.content)

    def findings_of(each, *options):
        text = each.cli("report", *options, env={"COLUMNS": "999"})
        lines = text.partition("\nFindings")[2].splitlines()
        return [line.partition(" --db ")[0] for line in lines]

    agents = [f"--agent={name}" for name in ("old", "reader", "clerk", "poller")]
    for options, expected in [
        (agents, ["amounts since", "~$0.3000", "~$0.2340", " $0.0600"]),
        ([], ["unmetered requests"]),
    ]:
        found = findings_of(remote, *options)
        assert found == findings_of(store, *options)
        assert [words for words in expected if words not in "\n".join(found)] == []
    assert "~$0.2340" in remote.cli("report", "cache")
