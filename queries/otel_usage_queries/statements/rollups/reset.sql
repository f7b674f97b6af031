-- Empties the rollups, and marks every hour that has spans.
delete from otel_usage_hourly_sums;
delete from otel_usage_run_rows;
delete from otel_usage_id_hours;
insert into otel_usage_stale_hours
select distinct epoch_us(started_at) // 3600000000, null::timestamptz from spans;
update otel_usage_rollups set digest = $digest, span_count = (select count(*) from spans)
