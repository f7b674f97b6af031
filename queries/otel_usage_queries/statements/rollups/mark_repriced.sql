-- Marks the hours of the spans whose rate in `rates` is not the one in `earlier_rates`. A rate that
-- only ends at another time, as after an upgrade of the price library, changes nothing before that.
insert into otel_usage_stale_hours
with differing as (
    (from earlier_rates except from rates) union all (from rates except from earlier_rates)
),

changes as (
    select * exclude (valid_to), count(*) as versions, min(valid_to) as ends, max(valid_to) as lasts
    from differing
    group by all
),

periods as (
    select
        price_key,
        min(case when versions = 2 and ends < lasts then ends else valid_from end) as changed_from
    from changes
    group by price_key
)

select distinct epoch_us(started_at) // 3600000000, null::timestamptz
from spans
inner join periods using (price_key)
where started_at >= changed_from;
drop table temp.earlier_rates
