"""The tutorial and each recipe, followed as written, and then checked against the provider."""

import csv
import json
import re
import shlex
import shutil
import urllib.request
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
import yaml

from support import bills, coding_agents, manual, spans
from support.manual import blocks

pytestmark = pytest.mark.slow
DOLLARS_A_MILLION = {"gpt-4.1-mini": (0.4, 1.6), "gpt-4.1": (2, 8)}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The `PATH` after the tutorial's first step, which every recipe starts from."""
    with manual.Reader(tmp_path_factory.mktemp("installed")) as first:
        first.follow(blocks("tutorial.md")[:1])
        return first.environment["PATH"]


@pytest.fixture
def reader(tmp_path, installed):
    with manual.Reader(tmp_path) as following:
        following.environment["PATH"] = installed
        yield following


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program} on the PATH")


def cost(requests):
    """What the provider would bill for these."""
    total = 0
    for request in requests:
        per_input, per_output = DOLLARS_A_MILLION[request.json["model"]]
        total += len(request.content) // 4 * per_input + manual.ANSWER_TOKENS * per_output
    return pytest.approx(total / 10**6)


def test_each_recipe_has_a_test_and_shows_output():
    for page in [manual.DOCS / "tutorial.md", *(manual.DOCS / "recipes").glob("*.md")]:
        assert f"test_{page.stem.replace('-', '_')}" in globals()
        shown = [b for b in blocks(page) if b.language == "console"]
        assert all(output for block in shown for _, output in manual.commands_in(block)), page


def test_output_that_a_page_no_longer_gets_is_noticed(reader):
    reader.follow([manual.Block("console", "$ echo 12 calls\n29 calls\n", "")])
    with pytest.raises(AssertionError, match="now prints"):
        reader.follow([manual.Block("console", "$ echo 12 calls\n29 requests\n", "")])


def test_the_readme_shows_the_demos_report(reader):
    *_, (_, shown) = manual.commands_in(blocks("../README.md")[0])
    printed = reader.run("otel-usage demo")
    assert not manual.missing_words(shown, printed), printed
    assert set(re.findall(r"\$[\d.]+", shown)) <= set(re.findall(r"\$[\d.]+", printed))


def test_tutorial(reader):
    reader.follow(blocks("tutorial.md")[1:])
    seen = reader.provider.seen
    assert len(seen) == 9
    by_user = "select user_id, count(*), sum(cost_usd) from calls where user_id > '' group by 1"
    assert sorted(reader.rows(by_user)) == [
        ("ana", 4, cost(seen[2:4] + seen[6:8])),
        ("ben", 2, cost(seen[4:6])),
    ]
    assert reader.rows("select calls, blocked from totals") == [(10, 1)]
    with urllib.request.urlopen(f"http://127.0.0.1:{reader.ports[4318]}") as page:
        assert b"otel-usage" in page.read()


def test_cost_per_customer(reader):
    reader.follow(blocks("recipes/cost-per-customer.md"))
    seen = reader.provider.seen
    assert reader.rows(
        "select tags['customer'], sum(cost_usd) from calls group by 1 order by 1"
    ) == [
        ("acme", cost(seen[:2])),
        ("globex", cost(seen[2:])),
    ]


def test_cost_increase(reader):
    reader.follow(blocks("recipes/cost-increase.md"))
    seen = reader.provider.seen
    assert reader.rows("select code_version, sum(cost_usd) from calls group by 1 order by 1") == [
        ("1.0", cost(seen[:3])),
        ("1.1", cost(seen[3:])),
    ]


def test_cap_per_customer(reader):
    reader.follow(blocks("recipes/cap-per-customer.md"))
    assert len(reader.provider.seen) == 3
    assert reader.rows("select tags['customer'], status from calls order by started_at") == [
        ("trial", "success"),
        ("trial", "success"),
        ("trial", "blocked"),
        ("acme", "success"),
    ]


def test_ci_gate(reader):
    reader.follow(blocks("recipes/ci-gate.md"))
    assert "tokens per call" in (reader.folder / "change.md").read_text()
    reader.run("otel-usage check --db empty.duckdb --max-cost 0.50", code=2)


def test_month_end(reader, store, monkeypatch):
    last_month = datetime.now(UTC).replace(day=1) - timedelta(days=1)
    monkeypatch.setattr(bills, "FIRST", datetime(last_month.year, last_month.month, 1, tzinfo=UTC))
    monkeypatch.setattr(bills, "DAYS", 28)
    calls, customers = bills.month(), ["acme", "acme", "globex", ""]
    written = [call.span() for call in calls]
    for number, span in enumerate(written):
        if customer := customers[number % 4]:
            span._attributes["otel_usage.tag.customer"] = customer
    spans.write(store, written)
    (reader.folder / "openai-cost.csv").write_text(bills.openai_cost_csv(calls))
    (reader.folder / "anthropic-cost.csv").write_text(bills.anthropic_cost_csv(calls))
    reader.environment["OTEL_USAGE_DB"] = str(store.path)
    reader.follow(blocks("recipes/month-end.md"))

    def billed(file):
        with (reader.folder / file).open() as lines:
            return {row["tag:customer"]: Decimal(row["cost_usd"]) for row in csv.DictReader(lines)}

    owed, surcharge = dict.fromkeys(customers, 0), dict.fromkeys(customers, 0)
    for number, call in enumerate(calls):
        tokens = sum(map(call.usd, call.tokens))
        owed[customers[number % 4]] += tokens + call.searches * bills.SEARCH
        surcharge[customers[number % 4]] += tokens * (call.model == bills.GPT)  # twice the list
    assert billed("bill.csv") == owed
    assert billed("resale.csv") == {name: owed[name] + surcharge[name] for name in owed}


def test_notebooks(reader):
    if not manual.INSTALL_FROM:
        for library in ("pandas", "polars", "pyarrow"):
            pytest.importorskip(library)
    reader.follow(blocks("recipes/notebooks.md"))
    printed = reader.run_cells(
        "import json\n"
        "sums = by_user.cost_usd.sum(), float(dearest['inclusive_cost_usd'].sum())\n"
        "print(json.dumps([*sums, mine.cost_usd.sum(), list(mine.agent_id)]))"
    )
    [(total,)] = reader.rows("select cost_usd from totals", "demo.duckdb")
    total, own = pytest.approx(total), cost(reader.provider.seen)
    assert json.loads(printed.splitlines()[-1]) == [total, total, own, ["notebook"]]
    assert "with that of all its sub-agents" in printed


@needs("prometheus")
def test_prometheus(reader):
    reader.follow(blocks("recipes/prometheus.md"))
    [scraped] = [text for command, text in reader.printed.items() if "promtool" in command]
    found = re.findall(r'agent="(\w+)"} => (\S+)', scraped)
    assert {agent: pytest.approx(float(dollars)) for agent, dollars in found} == dict(
        reader.rows("select agent_id, cost_usd from agent_metrics", "demo.duckdb")
    )


def test_own_opentelemetry(reader):
    reader.follow(blocks("recipes/own-opentelemetry.md"))
    alone, _, shared, _ = reader.printed.values()
    assert alone == "exported: handle request\n"
    assert shared == "exported: chat gpt-4.1-mini\nexported: handle request\n"
    for number, db in enumerate(["usage.duckdb", "shared.duckdb", "stored.duckdb"]):
        own = cost([reader.provider.seen[number]])
        assert reader.rows("select service, cost_usd from calls", db) == [("shop", own)]


def test_coding_agents(reader, store):
    """The real programs, so the whole page runs as one script where there is no network."""
    programs = coding_agents.cli("claude").parent
    coding_agents.configure_codex(store)
    with (store.path.with_name(".codex") / "config.toml").open("r+") as config:
        settings = config.read()
        config.seek(0)
        config.write(f'openai_base_url = "{coding_agents.URL}/v1"\n{settings}')
    script, shown = "git init -q\n", []
    for block in blocks("recipes/coding-agents.md"):
        steps = manual.commands_in(block)
        script += "".join(f"{command}\n" for command, _ in steps) or block.text
        shown += [output for _, output in steps]
    done = coding_agents.run(
        store,
        *("bash", "-ec", script),
        PATH=f"{programs}:{reader.environment['PATH']}",
        ANTHROPIC_BASE_URL=coding_agents.URL,
    )
    assert not manual.missing_words("".join(shown), done.stdout), done.stdout
    assert coding_agents.tokens_stored(store) == coding_agents.tokens_served(done)
    assert set(reader.rows("select agent_id, tags['ticket'] from calls")) == {
        ("claude-code", None),
        ("codex", None),
        ("reviewer", "T-7"),
    }


@needs("redis-server")
def test_kubernetes(reader):
    """There is no cluster. Each container is a local process, with its manifest's variables."""
    *files, applying, looking = blocks("recipes/kubernetes.md")
    reader.follow(files)
    secret = re.search(r"secret generic (\S+) --from-literal=(\w+)=", applying.text).groups()
    config_map, file = re.search(r"configmap (\S+) --from-file=(\S+)", applying.text).groups()
    manifests = [
        each
        for name in re.findall(r"-f (\S+)", applying.text)
        for each in yaml.safe_load_all((reader.folder / name).read_text())
    ]
    services = {each["metadata"]["name"]: each for each in manifests if each["kind"] == "Service"}

    def on_loopback(text):
        for name, service in services.items():
            port = service["spec"]["ports"][0]["port"]
            text = text.replace(f"//{name}:{port}", f"//127.0.0.1:{port}")
        return text.replace("0.0.0.0", "127.0.0.1")

    def container(name):
        [pod] = [
            each["spec"]["template"]
            for each in manifests
            if each["metadata"]["name"] == name and "template" in each["spec"]
        ]
        assert (
            name not in services or services[name]["spec"]["selector"] == pod["metadata"]["labels"]
        )
        [spec], root = pod["spec"]["containers"], reader.folder / name
        maps = {each["name"]: each["configMap"]["name"] for each in pod["spec"].get("volumes", [])}
        for mount in spec["volumeMounts"]:
            (folder := root / mount["mountPath"][1:]).mkdir(parents=True)
            if maps.get(mount["name"]) == config_map:
                (folder / file).write_text(on_loopback((reader.folder / file).read_text()))

        def local(text):
            return f"{root}{text}" if text.startswith("/") else on_loopback(text)

        variables = {}
        for each in spec.get("env", []):
            if "valueFrom" in each:
                assert tuple(each["valueFrom"]["secretKeyRef"].values()) == secret
            value = local(each.get("value", "a-long-enough-secret-token"))
            variables[each["name"]] = re.sub(r"\$\((\w+)\)", lambda m: variables[m[1]], value)
        return shlex.join(map(local, spec.get("command", []))), reader.environment | variables

    (redis, _), (serve, server), (_, app) = map(container, ["meter-redis", "meter", "my-agent"])
    reader.start(redis, 6379)
    reader.start(serve, 4318, server)
    reader.environment = app
    (reader.folder / "agent.py").write_text(
        "from openai import OpenAI\n"
        "messages = [{'role': 'user', 'content': 'Hi'}]\n"
        "OpenAI().chat.completions.create(model='gpt-4.1', messages=messages, user='ana')"
    )
    assert reader.run("python agent.py; python agent.py") == ""
    reader.environment = server
    spent, budgets = (
        json.loads(reader.run(f"{line.partition(' -- ')[2]} --format json 2>/dev/null"))
        for line in looking.text.splitlines()
    )
    both = cost(reader.provider.seen)
    assert [(row["service"], row["calls"], row["cost_usd"]) for row in spent] == [
        ("my-agent", 2, both)
    ]
    assert [row["spent"] for row in budgets] == [both, both]
