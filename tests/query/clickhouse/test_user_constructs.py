"""Each construct that a user's SQL may have gives DuckDB's answer, and the rest are refused."""

import json

import pytest

from support import spans
from support.compare import differences
from support.servers import Server
from support.stores import Store

HOUR = 3600
CALLS = [
    ("gpt-5", 25, 10, 2.5, "ann", 0),
    ("gpt-5", 7, None, 0.125, "ann", 11.75 * HOUR),
    ("GPT-5_Ünï%", 1000, 3, 1234.565, None, 13 * HOUR),
    (" straße/a/b ", 0, 0, 0.5, "bob", 37 * HOUR),
    (None, None, None, None, "bob", 85 * HOUR),
    ("claude-x", 45, 45, 3.5, None, 2400 * HOUR),
]
"""Model, tokens in and out, milliseconds, user and start. Europe's clocks change after 13 hours."""

EXPRESSIONS = """
input_tokens + output_tokens, output_tokens - input_tokens, input_tokens * 1.5, -input_tokens
input_tokens / 4, output_tokens / nullif(input_tokens, 0), cost_usd / 3, cost_usd * 2 - 0.1
(output_tokens - input_tokens) // 4, (output_tokens - input_tokens) % 4
7 // nullif(input_tokens, 0)
abs(output_tokens - input_tokens), floor(-ttfb_ms), ceil(ttfb_ms), round(ttfb_ms), round(ttfb_ms, 2)
round(cost_usd, 3), round(input_tokens / 10), round(ttfb_ms)::int, cost_usd::bigint
(input_tokens > 7)::int, input_tokens::double, input_tokens::varchar, cost_usd::decimal(9, 2)
greatest(input_tokens, output_tokens), least(input_tokens, output_tokens, 8)
coalesce(output_tokens, input_tokens, -1), ifnull(user_id, model), nullif(input_tokens, 7)
input_tokens = 7, input_tokens <> 7, input_tokens < 7, input_tokens <= 7, input_tokens >= 7
input_tokens > 7 and output_tokens > 3, input_tokens > 7 or output_tokens > 3, not (user_id = 'ann')
user_id is null, user_id is not null, (input_tokens > 7) is true, (input_tokens > 7) is not false
user_id is distinct from 'ann', output_tokens is not distinct from input_tokens, true, null is null
input_tokens between 7 and 45, input_tokens not between 7 and output_tokens
user_id in ('ann', 'x'), user_id not in ('ann', 'x'), user_id not in ('ann', null)
input_tokens in (output_tokens, 7), input_tokens not in (7, 25.0)
case when input_tokens > 7 then 'a' when user_id = 'bob' then 'b' end, if(input_tokens > 7, 1, 2)
case user_id when 'ann' then 1 else 0 end
lower(model), upper(user_id), length(model), starts_with(model, 'gpt'), contains(model, 'ï')
replace(model, '5', 'five'), substring(model, 2, 7), substring(model, 6), split_part(model, '/', 2)
model like 'gpt%', model not like '%_n_%', model ilike 'gpt-5_ü%'
regexp_matches(model, '^[a-z]+-.$')
model || '/' || user_id, user_id || input_tokens, tags['tenant'], tags['none'] is null
date_trunc('minute', started_at), date_trunc('hour', started_at), date_trunc('day', started_at)
date_trunc('week', started_at), date_trunc('month', started_at)
date_trunc('quarter', started_at), date_trunc('year', started_at), started_at::date
extract(year from started_at), extract(month from started_at), extract(day from started_at)
extract(hour from started_at), extract(minute from started_at)
strftime(started_at, '%Y-%m-%d %H:%M:%S')
epoch(started_at), epoch(completed_at - started_at), started_at + interval 90 minute
started_at - interval 2 hour, started_at < now(), started_at < current_timestamp - interval 1 second
year(started_at), month(started_at), day(started_at), hour(started_at), minute(started_at)
trim(model), concat(model, user_id, input_tokens), request_analysis ->> 'a'
request_analysis ->> 'n'
started_at::date >= '2026-03-29', started_at::date = date '2026-03-30'
row_number() over (order by started_at), rank() over (order by user_id)
dense_rank() over (order by user_id desc)
lag(input_tokens) over (order by started_at)
lead(model, 2) over (partition by user_id order by started_at)
sum(output_tokens) over (order by user_id), count(*) over ()
avg(ttfb_ms) over (partition by user_id)
max(input_tokens) over (order by started_at rows between 1 preceding and current row)
"""
IN_UTC_ONLY = """
started_at >= '2026-03-29', started_at between '2026-03-29 01:00:00' and '2026-04-01'
started_at < timestamptz '2026-03-30 01:00:00', started_at + interval 1 day
started_at - interval 1 week
"""
AGGREGATES = """
count(*), count(output_tokens), count(distinct model), sum(output_tokens)
sum(cost_usd), sum(distinct input_tokens), avg(output_tokens), avg(cost_usd), min(model)
max(started_at)
median(input_tokens), quantile_cont(ttfb_ms, 0.95), bool_and(input_tokens > 0)
bool_or(output_tokens > 9)
arg_max(model, started_at), arg_min(output_tokens, input_tokens), any_value(user_id)
sum(input_tokens) filter (where output_tokens > 5), count(*) filter (where model like 'g%')
"""
QUERIES = [
    "select distinct user_id from calls order by 1 desc",
    "select model from calls order by input_tokens nulls first, model limit 3 offset 1",
    "select user_id, count(*) as n from calls group by all having n > 1 order by all",
    "with c as (select * from calls) select model, input_tokens from c where input_tokens > 7 "
    "order by started_at",
    "select model from calls "
    "qualify row_number() over (partition by user_id order by started_at) = 1 order by started_at",
    "select count(*) from calls where user_id in (select user_id from calls where ttfb_ms > 2)",
    "select (select max(input_tokens) from calls where false), (select count(*) from calls)",
    "select count(*) from calls(since := now() - interval 1 hour, only_user := 'ann')",
    *(
        f"select user_id from calls {operator} select user_id from calls where input_tokens > 7 "
        "order by 1"
        for operator in ("union", "union all", "intersect", "except")
    ),
    *(
        f"select a.input_tokens, b.output_tokens from calls a {kind} join calls b "
        "on a.input_tokens = b.output_tokens order by 1, 2"
        for kind in ("", "left", "right", "full")
    ),
    "select count(*) from calls a join calls b using (user_id) cross join totals",
]


def selects(zone):
    rows = (EXPRESSIONS + IN_UTC_ONLY * (zone == "UTC")).split("\n")
    for line in filter(None, rows):
        yield f"select {line} from calls order by started_at"
    for line in filter(None, AGGREGATES.split("\n")):
        yield f"select {line} from calls group by user_id order by user_id"
        yield f"select {line.replace('any_value(user_id)', 'min(1)')} from calls where false"
    yield from QUERIES


@pytest.fixture(scope="module")
def both(new_remote, tmp_path_factory):
    local, remote = Store(tmp_path_factory.mktemp("constructs") / "usage.duckdb"), new_remote()
    made = [
        spans.span(
            at,
            model=model,
            input_tokens=tokens_in,
            output_tokens=tokens_out,
            ttfb_ms=ms,
            reported_cost_usd=ms,
            user_id=user,
            request_analysis=user and json.dumps({"a": user, "n": tokens_in}),
        )
        for model, tokens_in, tokens_out, ms, user, at in CALLS
    ]
    made[0]._attributes = dict(made[0].attributes) | {"otel_usage.tag.tenant": "acme"}
    spans.write(local, made)
    with Server(lambda request: (200, {}, b"")) as receiver:
        local.cli("replay", receiver.url)
    for request in receiver.seen:
        remote.take(request.content)
    return local, remote


@pytest.mark.parametrize(
    ("zone", "select"),
    [("UTC", select) for select in selects("UTC")]
    + [("Europe/Paris", each) for each in selects("Paris") if each.count("started_at") > 1],
)
def test_both_engines_give_the_same_answer(both, zone, select):
    options = "--format", "json", "--tz", zone
    local, remote = (json.loads(store.cli("sql", select, *options)) for store in both)
    assert local
    assert differences(local, remote) == []


def test_every_construct_that_is_allowed_is_compared(both):
    from otel_usage.query.clickhouse import user_constructs

    found = [*selects("UTC"), "select $since"]
    compared = {
        user_constructs.kind_of(n) for each in found for n in user_constructs.nodes_of(each)
    }
    assert user_constructs.ALLOWED.keys() - compared == set()


@pytest.mark.parametrize(
    ("construct", "named"),
    [
        ("quantile(input_tokens, 0.5)", "quantile"),
        ("log(input_tokens + 1)", "log("),
        ("user_id not in (select user_id from calls)", "NOT IN"),
        ("user_id in (select user_id from calls)", " IN ("),
        ("extract(epoch from started_at)", "epoch"),
        ("extract(dow from started_at)", "dayofweek"),
        ("completed_at - started_at", "completed_at - started_at"),
        ("started_at::varchar", "CAST(started_at AS TEXT)"),
        ("ttfb_ms::int", "CAST(ttfb_ms AS INT)"),
        ("model || ttfb_ms", "||"),
        (r"model like '%\_%'", "LIKE"),
        ("list(model)", "(model)"),
        ("round(input_tokens, -1)", "round("),
        ("started_at > '2026-03-29'", "outside UTC"),
        ("started_at + interval 1 day", "outside UTC"),
    ],
)
def test_anything_else_is_refused_by_name(both, construct, named):
    local, remote = both
    select = f"select {construct} from calls"
    local.cli("sql", select, "--tz", "Europe/Paris")
    said = remote.said("sql", select, "--tz", "Europe/Paris", code=1)
    assert named.lower() in said.lower()
    assert "otel-usage export" in said


def test_a_report_from_a_file_is_checked_too(both, tmp_path):
    (file := tmp_path / "mine.sql").write_text("select log(sum(input_tokens)) as n from calls")
    assert "log(" in both[1].cli("report", str(file), code=1)
    file.write_text("select count(*) as n from calls where started_at >= $since")
    rows = [store.report(str(file), "--since", "2026-03-29", "--sort", "n") for store in both]
    assert rows == [[{"n": 4}]] * 2
