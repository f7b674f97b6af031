-- One row: the digest of the rollups unless they have missed a change, the stale hours, and those of
-- them that have ended and had no change for `$quiet` seconds.
with hours as (
    select hour, max(epoch(changed_at)) as changed from otel_usage_stale_hours group by hour
)

select
    (select digest from otel_usage_rollups where span_count = (select count(*) from spans)),
    coalesce(list(hour order by hour), []),
    coalesce(
        list(hour order by hour)
            filter (greatest(changed, (hour + 1) * 3600.0) <= epoch(now()) - $quiet),
        []
    )
from hours
