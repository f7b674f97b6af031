-- Marks the hours of `changed_spans` as stale, and those of the tool calls that they revise or are
-- revised by. A revision is taken to start within a day of what it replaces.
set variable revised_from = (
    select min(started_at) - interval 24 hour from changed_spans where revision is not null
);
set variable revised_to = (
    select max(started_at) + interval 24 hour from changed_spans where revision is not null
);
insert into otel_usage_stale_hours
select distinct epoch_us(started_at) // 3600000000, now()
from (
    select started_at from changed_spans
    union all
    select started_at
    from spans
    where started_at between getvariable('revised_from')::timestamptz
            and getvariable('revised_to')::timestamptz
        and activity_id in (select activity_id from changed_spans where revision is not null)
)
