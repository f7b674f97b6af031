-- Moves the staged rows into the database. Time order keeps windows cheap. Within half a minute a
-- trace's spans stay together, so that what they share is stored once.
insert into resources select * from staged_resources;
insert into problems select * from staged_problems;
delete from spans where rowid in (select id from restaged);
insert into spans
select * replace (
    -- Of our own streams this is `ttfb_ms` again, and the view `scoped` puts it back.
    case
        when seen_as is null and record = 'call' and stream
            and time_to_first_chunk::decimal(24, 6) * 1000 = ttfb_ms
            then null
        else time_to_first_chunk
    end as time_to_first_chunk
)
from staged_spans
order by epoch_ms(started_at) // 30000, resource_id, agent_id, trace_id, started_at;
update otel_usage_store set folded_at = now();
