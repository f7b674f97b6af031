-- Deletes all that was derived from `changed_spans`, which are about to be deleted themselves. What
-- is left of their runs is marked, so that it is summed again.
insert into otel_usage_stale_hours
select distinct unnest(generate_series(first_hour, last_hour)), now()
from otel_usage_run_rows
where run_id in (select run_id from changed_spans);
delete from otel_usage_run_rows where run_id in (select run_id from changed_spans);
delete from otel_usage_hourly_sums
where epoch_us(started_at) // 3600000000 in (
    select epoch_us(started_at) // 3600000000 from changed_spans
);
delete from otel_usage_id_hours
where hour in (select epoch_us(started_at) // 3600000000 from changed_spans);
update otel_usage_rollups set span_count = span_count - (select count(*) from changed_spans);
drop table temp.changed_spans
