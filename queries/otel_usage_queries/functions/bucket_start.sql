-- The start of the time bucket that a moment lies in. A bucket is a calendar day in the time zone,
-- or has a width that divides a day. One in which the clocks change is that much longer or shorter,
-- but an hour that repeats is two buckets of an hour or less.
create macro bucket_start(moment, time_zone, width) as
case
    when width >= interval 1 day
        then timezone(time_zone, date_trunc('day', timezone(time_zone, moment)))
    when width < interval 1 hour or time_zone = 'UTC'
        then moment - to_microseconds(clock_past(moment, time_zone, width))
    -- Go back by what the clock shows. If it shows another time there, correct by the difference.
    else moment - to_microseconds(
        2 * clock_past(moment, time_zone, width)
        - epoch_us(timezone(time_zone, moment))
        + epoch_us(
            timezone(time_zone, moment - to_microseconds(clock_past(moment, time_zone, width)))
        )
    )
end
