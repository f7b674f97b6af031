-- One row per day, in UTC, that has a span outside the archive: its end, in microseconds.
select distinct (epoch_us(started_at) // 86400000000 + 1) * 86400000000
from unarchived_spans
where started_at <= make_timestamptz($last::bigint)
