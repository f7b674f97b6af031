"""Addresses, logins, TLS and errors. The HTTP server here passes queries to the test's engine."""

import base64
import email
import ssl
import time
from datetime import UTC, datetime
from urllib.parse import parse_qsl, urlsplit

import pytest
from click.testing import CliRunner

from otel_usage.cli import main
from support import otlp
from support.servers import Server, unused_port

PASSWORD = "hunter2/@"


def run(db, *arguments, code=1, **variables):
    result = CliRunner().invoke(
        main, [*arguments, "--db", db], env=variables, catch_exceptions=False
    )
    assert (result.exit_code, "hunter2" in result.output) == (code, False), result.output
    return " ".join(result.output.split())


def front(remote):
    """It knows one user, who may neither write nor change a setting."""

    def answer(request):
        login = base64.b64encode(f"reader:{PASSWORD}".encode()).decode()
        if request.headers.get("authorization") != f"Basic {login}":
            return (
                403,
                {},
                b"Code: 516. DB::Exception: password is incorrect. (AUTHENTICATION_FAILED)",
            )
        fields = dict(parse_qsl(urlsplit(request.path).query))
        if (kind := request.headers.get("content-type", "")).startswith("multipart/"):
            form = email.message_from_bytes(f"content-type: {kind}\n\n".encode() + request.content)
            for part in form.get_payload():
                name = part.get_param("name", header="content-disposition")
                fields[name] = part.get_payload(decode=True).decode()
        else:
            fields.setdefault("query", request.content.decode())
        values = {k.removeprefix("param_"): v for k, v in fields.items() if k.startswith("param_")}
        query, _, output = fields["query"].rpartition("FORMAT ")
        if not query:
            query, output = output, "TabSeparated"
        if "system.settings" in query:
            query = query.replace("readonly as readonly", "1 as readonly")
        elif not query.lower().lstrip().startswith(("select", "with")):
            return 500, {}, b"Code: 164. DB::Exception: Cannot execute query in readonly mode."
        return 200, {}, remote.client._client.raw_query(query, values, fmt=output.strip())

    return answer


def test_tls_and_a_read_only_login_from_the_environment(new_remote, tmp_path, one_view):
    trustme, remote = pytest.importorskip("trustme"), new_remote()
    remote.take(otlp.as_protobuf(otlp.chat()))
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(trusted := tmp_path / "ca.pem")
    login = {"CLICKHOUSE_USER": "reader", "CLICKHOUSE_PASSWORD": PASSWORD}
    with Server(front(remote), tls) as server:
        base = server.url.replace("https", "clickhouses")
        db = f"{base}/otel?ca_cert={trusted}"
        assert "Calls 1 · 10 tokens in, 5 out" in run(db, "report", "models", code=0, **login)
        assert "readonly mode" in run(db, "setup", **login)
        assert "certificate that is not trusted" in run(f"{base}/otel", "report", **login)
        assert "has no table 'spans'" in run(f"{db}&table=spans", "report", **login)
        assert "refused the login of 'reader'" in run(
            db.replace("//", "//reader:hunter2@"), "report"
        )


def test_wrong_addresses(new_remote, tmp_path):
    remote = new_remote()
    with unused_port() as port:
        assert "cannot be reached" in run(f"clickhouse://u:hunter2@127.0.0.1:{port}/otel", "report")
    assert "address cannot be used" in run("clickhouse://u:hunter2/@127.0.0.1/otel", "report")
    assert "does not exist" in run(f"chdb://{tmp_path}/none", "report")
    assert "no such database" in run(remote.path + "x", "report")
    remote.client.run("create table other (a Int8) engine Memory")
    assert "has no map SpanAttributes" in run(f"{remote.path}&table=other", "report")
    assert "range(" in run(remote.path, "sql", "from calls, range(2)")
    assert "cannot be put to ClickHouse" in run(remote.path, "sql", "summarize calls")
    assert "No calls are recorded here yet" in run(remote.path, "report", code=0)


@pytest.mark.parametrize(
    ("command", "instead"), [("prune", "TTL"), ("tail", "report calls"), ("reprice", "already")]
)
def test_what_needs_a_local_store_names_the_alternative(command, instead):
    assert instead in run("clickhouse://u:hunter2@127.0.0.1/otel", command)


@pytest.mark.parametrize("is_set_up", [False, True])
def test_a_window_reads_only_its_own_partitions(new_remote, is_set_up, one_view):
    from otel_usage.query.clickhouse.fleet import Fleet

    remote = new_remote()
    marks = {"otel_usage.record": "call"}
    days = [otlp.chat(more=marks, at=-86_400_000 * day) for day in range(8)]
    remote.take(otlp.as_protobuf(*days))
    if is_set_up:
        remote.cli("setup")
    fleet = Fleet(remote.client.address, None)

    def parts(**window):
        query, values = fleet.write("select * from tool_usage", window)
        return max(row[2] for row in remote.client.rows(f"explain estimate {query}", values))

    since = datetime.fromtimestamp(time.time() - 86_400 * 1.5, UTC)
    assert parts(since=since) * 4 == parts()


def test_an_older_typed_table_is_passed_over_until_setup_replaces_it(new_remote, one_view):
    from otel_usage.query.clickhouse.fleet import Fleet

    def is_typed_and_calls():
        counted = remote.cli("sql", "select count(*) from calls", "--format", "csv")
        return Fleet(remote.client.address, None).base.is_typed, counted.split()[-1]

    remote = new_remote()
    remote.take(otlp.as_protobuf(otlp.chat(more={"otel_usage.record": "call"})))
    remote.cli("setup")
    remote.client.run("alter table otel_usage_spans modify comment 'otel-usage 58e0acef4a69'")
    assert is_typed_and_calls() == (False, "1")
    remote.cli("setup")
    assert is_typed_and_calls() == (True, "1")
