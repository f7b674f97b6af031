-- One row per hour from `$first` to `$last` that has spans, with their number.
select epoch_us(started_at) // 3600000000 as hour, count(*)
from spans
where started_at >= make_timestamptz($first::bigint * 3600000000)
    and started_at < make_timestamptz(($last::bigint + 1) * 3600000000)
group by hour
