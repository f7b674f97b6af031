-- The number of the quarter of an hour that a moment lies in. Every zone's day starts with one, so
-- rows can be grouped by this first. That is much faster than finding each row's local time.
create macro quarter_hour(moment) as
epoch_us(moment) // 900000000
