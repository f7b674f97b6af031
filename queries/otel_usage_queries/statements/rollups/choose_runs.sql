-- Lists as `$choice` the runs whose stored row cannot be used, with the hours that their spans lie
-- in: those that have or had a span in `chosen_spans`' periods, and if asked, those of which a window
-- or a filter may want only a part. Of `$parts` equal shares of them, it takes number `$part`.
insert into otel_usage_chosen_runs
with changed as materialized (
    select
        run_id,
        min(epoch_us(started_at)) // 3600000000 as first_hour,
        max(epoch_us(started_at)) // 3600000000 as last_hour
    from chosen_spans
    where run_id is not null
    group by run_id
),

stored as (
    select run_id, rowid as stored_row, first_hour, last_hour
    from otel_usage_run_rows
    where ($first_hour is null or last_hour >= $first_hour::integer) and (
        run_id in (select run_id from changed)
        or ($is_windowed::boolean and has_odd_starts)
        or ($is_filtered::boolean and is_mixed)
        or (first_hour < epoch($to_1::timestamptz) / 3600
            and last_hour >= epoch($from_1::timestamptz) / 3600)
        or (first_hour < epoch($to_2::timestamptz) / 3600
            and last_hour >= epoch($from_2::timestamptz) / 3600)
        or (first_hour < epoch($to_3::timestamptz) / 3600
            and last_hour >= epoch($from_3::timestamptz) / 3600)
    )
)

select $choice::integer, run_id, max(stored_row), min(first_hour), max(last_hour)
from (select * from stored union all by name select * from changed)
where hash(run_id) % $parts::ubigint = $part::ubigint
group by run_id
