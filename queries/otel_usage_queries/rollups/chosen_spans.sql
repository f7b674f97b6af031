-- One row per span that started in one of three periods. Those that are not needed are NULL.
select *
from spans
where (started_at >= $from_1::timestamptz and started_at < $to_1::timestamptz)
    or (started_at >= $from_2::timestamptz and started_at < $to_2::timestamptz)
    or (started_at >= $from_3::timestamptz and started_at < $to_3::timestamptz)
