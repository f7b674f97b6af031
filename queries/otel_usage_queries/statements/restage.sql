-- Gives the staged spans what `settled` says, after staging anew the stored ones that it changes.
delete from settled
where id in (
    select id
    from (
        select * from settled
        intersect
        select
            id, record, run_id, parent_run_id, run_start_us, run_inferred, agent_id, agent_name,
            agent_version, session_id, session_inferred, conversation_id, user_id
        from observed
    )
);
insert into restaged select id from settled where id >= 0;

create or replace temp table changed as
select
    old.* exclude (id) replace (
        settled.record as record,
        settled.run_id as run_id,
        settled.parent_run_id as parent_run_id,
        settled.run_start_us as run_start_us,
        settled.run_inferred as run_inferred,
        settled.agent_id as agent_id,
        settled.agent_name as agent_name,
        settled.agent_version as agent_version,
        settled.session_id as session_id,
        settled.session_inferred as session_inferred,
        settled.conversation_id as conversation_id,
        settled.user_id as user_id
    )
from (
    select -1 - rowid as id, * from staged_spans
    union all
    select rowid as id, *
    from spans
    where started_at between getvariable('near_from')::timestamptz
            and getvariable('near_to')::timestamptz
        and rowid in (select id from restaged)
) as old
join settled on settled.id = old.id;

delete from staged_spans where -1 - rowid in (select id from settled);
insert into staged_spans select * from changed;
drop table changed;
drop table settled;
drop table observed;
