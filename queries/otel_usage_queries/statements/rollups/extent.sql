-- One row: when the first and the last span started, in microseconds, and whether any run and any
-- id is stored.
select
    coalesce(epoch_us(min(started_at)), 0),
    coalesce(epoch_us(max(started_at)), 0),
    (select count(*) > 0 from otel_usage_run_rows),
    (select count(*) > 0 from otel_usage_id_hours)
from spans
