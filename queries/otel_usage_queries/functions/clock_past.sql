-- How many microseconds a clock in the time zone is past a multiple of the width, at a moment.
create macro clock_past(moment, time_zone, width) as
epoch_us(timezone(time_zone, moment)) % (epoch(width) * 1e6)::bigint
