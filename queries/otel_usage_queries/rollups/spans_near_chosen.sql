-- One row per span that started within a day of one of the periods of chosen_spans.sql.
select *
from spans
where started_at between $from_1::timestamptz - interval 24 hour and $to_1::timestamptz + interval 24 hour
    or started_at between $from_2::timestamptz - interval 24 hour and $to_2::timestamptz + interval 24 hour
    or started_at between $from_3::timestamptz - interval 24 hour and $to_3::timestamptz + interval 24 hour
