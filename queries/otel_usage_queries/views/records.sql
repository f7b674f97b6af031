-- One row per span, of any instrumentation, that started in the window and passes the filters.
select * exclude (is_wanted)
from scoped
where ($until is null or started_at < $until::timestamptz)
    and is_wanted
    and ($only_status is null or status = $only_status)
