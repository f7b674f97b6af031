import random
from datetime import timedelta

import pytest

from support import spans
from support.spans import START, mean, percentile, total


def random_call(generator):
    http_status = generator.choice([200, 200, 200, 404, 429, 503, None])
    is_known = http_status == 200 and generator.random() < 0.8
    return {
        "at": generator.randrange(200_000),
        "ms": generator.randrange(1, 9000),
        "model": generator.choice(["a", "b", None]),
        "backend": generator.choice("xy"),
        "key_id": generator.choice("kl"),
        "http_status": http_status,
        "status": "success" if http_status == 200 else "error",
        "error": None if http_status else "timeout",
        "usage_unknown": http_status == 200 and not is_known,
        "input_tokens": generator.randrange(9000) if is_known else None,
        "output_tokens": generator.randrange(900) if is_known else None,
        "ttfb_ms": http_status and generator.randrange(500),
        "response_bytes": http_status and generator.randrange(9000),
    }


def expected(calls):
    def values(name):
        return [call[name] for call in calls]

    found = {
        "calls": len(calls),
        "errors": values("status").count("error"),
        "error_rate": values("status").count("error") / len(calls),
        "timeouts": values("error").count("timeout"),
        "unknown_usage_calls": sum(values("usage_unknown")),
        "input_tokens": total(values("input_tokens")),
        "output_tokens": total(values("output_tokens")),
        "cache_read_tokens": None,
        "total_resp_bytes": total(values("response_bytes")),
    }
    for digit in (2, 4, 5):
        found[f"calls_{digit}xx"] = sum(
            (code or 0) // 100 == digit for code in values("http_status")
        )
    for measure, name in (("latency", "ms"), ("ttfb", "ttfb_ms")):
        found[f"avg_{measure}_ms"] = mean(values(name))
        found |= {f"p{p}_{measure}_ms": percentile(values(name), p / 100) for p in (50, 95, 99)}
    return found


@pytest.mark.parametrize(("seed", "size"), [(1, 8), (2, 300)])
def test_metrics_equal_a_plain_computation_in_any_window(store, seed, size):
    generator = random.Random(seed)
    calls = [random_call(generator) for _ in range(size)]
    spans.write(store, [spans.span(**call) for call in calls])
    cut = sorted(call["at"] for call in calls)[size // 2]
    moment = START + timedelta(seconds=cut)
    for view, name in (("model", "model"), ("backend", "backend"), ("key", "key_id")):
        for arguments, values, chosen in [
            ("", [], calls),
            ("(since := ?)", [moment], [call for call in calls if call["at"] >= cut]),
            ("(until := ?)", [moment], [call for call in calls if call["at"] < cut]),
        ]:
            rows = store.query(f"select * from {view}_metrics{arguments}", *values)
            assert {row[name] for row in rows} == {call[name] for call in chosen}
            for row in rows:
                wanted = expected([call for call in chosen if call[name] == row[name]])
                assert {key: row[key] for key in wanted} == pytest.approx(wanted)


def test_days_follow_the_zone_over_a_clock_change_and_empty_ones_are_there(store):
    hours = (10.9, 11, 33.9, 82)  # Paris loses an hour on 29 March
    spans.write(store, [spans.span(at=hour * 3600, input_tokens=1) for hour in hours])
    rows = store.report("timeline", "--tz", "Europe/Paris", "--bucket", "1d")
    assert [row.pick("start calls input_tokens") for row in rows] == [
        ("2026-03-28T00:00:00+01:00", 1, 1),
        ("2026-03-29T00:00:00+01:00", 2, 2),
        ("2026-03-30T00:00:00+02:00", 0, 0),
        ("2026-03-31T00:00:00+02:00", 0, 0),
        ("2026-04-01T00:00:00+02:00", 1, 1),
    ]
