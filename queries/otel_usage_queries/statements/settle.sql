-- One row per span in `observed` that the proxy or another instrumentation made: its record, or
-- NULL if another span counts it, and the run, agent and session that it belongs to.
with recursive seen as (
    select
        *,
        coalesce(seen_as, record) as kind,
        coalesce(seen_as is not null and seen_by <> 'proxy', false) as is_foreign,
        start_us + duration_us as end_us
    from observed
),

children as (
    select
        child.id as child_id,
        child.kind as child_kind,
        child.is_foreign as child_is_foreign,
        parent.id as parent_id,
        parent.kind as parent_kind,
        parent.is_foreign as parent_is_foreign,
        -- Frameworks wrap an agent or a tool in a second span of the same name.
        child.is_foreign and parent.is_foreign and child.kind = parent.kind and (
            (child.kind = 'run' and child.agent_id = parent.agent_id)
            or (child.kind = 'tool' and child.tool_name = parent.tool_name)
        ) as repeats_parent
    from seen as child
    join seen as parent
        on parent.trace_id = child.trace_id and parent.span_id = child.parent_span_id
    where child.id <> parent.id
),

-- Two spans of one call end within two seconds, so each looks into three such periods.
foreign_calls as (
    select seen.*, end_us // 2000000 + shifts.shift as period
    from seen
    cross join (select -1 as shift union all select 0 union all select 1) as shifts
    where is_foreign and kind = 'call'
),

-- The span nearer to the wire wins. Not every instrumentation makes its span the current one, so
-- a call is also known by its time together with its response id or its counts.
same_calls as (
    select parent_id as outer_id, child_id as inner_id, child_is_foreign as inner_is_foreign
    from children
    where parent_is_foreign and parent_kind = 'call' and child_kind = 'call'
    union all
    select far.id as outer_id, near.id as inner_id, near.is_foreign as inner_is_foreign
    from foreign_calls as far
    join seen as near on near.end_us // 2000000 = far.period
    where near.kind = 'call'
        and abs(near.end_us - far.end_us) <= 2000000
        and near.start_us between far.start_us - 5000 and far.end_us
        and (
            not near.is_foreign
            or (
                near.seen_by <> far.seen_by
                and (near.duration_us, near.span_id) < (far.duration_us, far.span_id)
            )
        )
        and coalesce(
            near.response_id = far.response_id,
            near.status = far.status
            and (near.model = far.model or near.response_model = far.response_model)
            and case
                when far.input_tokens is not null
                    then near.input_tokens = far.input_tokens
                    and coalesce(near.output_tokens, 0) = coalesce(far.output_tokens, 0)
                else near.service = far.service or far.service like 'unknown_service%'
            end
        )
),

-- Where we saw a service's part in a trace ourselves, we also saw its runs and tools.
metered as (
    select distinct trace_id, resource_id
    from seen
    where id in (
        select outer_id from same_calls where not inner_is_foreign
        union all
        select parent_id
        from children
        where not child_is_foreign
            and (child_kind = 'call' or (parent_is_foreign and child_kind = parent_kind))
    )
),

wrapped as (
    select child_id as id from children where repeats_parent
),

judged as (
    select
        seen.*,
        seen.record is not null and not coalesce(
            case
                when not is_foreign then kind <> 'activity' and request_id in (
                    select proxy_request_id from seen where proxy_request_id is not null
                )
                when kind = 'call' then seen.id in (select outer_id from same_calls)
                else seen.id in (select id from wrapped) or metered.trace_id is not null
            end,
            false
        ) as counts,
        is_foreign and kind = 'run' and seen.id not in (select id from wrapped) as is_head
    from seen
    left join metered on metered.trace_id = seen.trace_id and metered.resource_id = seen.resource_id
),

below as (
    select id, id as head_id, 0 as depth from judged where is_head
    union all
    select distinct children.child_id as id, below.head_id, below.depth + 1 as depth
    from below
    join children on children.parent_id = below.id
    where below.depth < 100 and children.child_id not in (select id from judged where is_head)
),

nearest as (
    select id, arg_min(head_id, (depth, head_id)) as head_id from below group by id
),

-- A call that is in no run takes the run of a span that it replaces.
placed as (
    select id, arg_min(head_id, (is_borrowed, head_id)) as head_id
    from (
        select id, head_id, false as is_borrowed from nearest
        union all
        select same_calls.inner_id as id, nearest.head_id, true as is_borrowed
        from same_calls
        join nearest on nearest.id = same_calls.outer_id
    ) as choices
    group by id
),

declared as (
    select
        trace_id,
        min(case when session_inferred is not true then session_id end) as session_id,
        min(conversation_id) as conversation_id,
        min(user_id) as user_id
    from seen
    group by trace_id
),

-- The span whose run stands for each head: itself, or our own record of it.
stand_ins as (
    select id as head_id, id as stand_in_id from judged where is_head and counts
    union all
    select parent_id as head_id, min(child_id) as stand_in_id
    from children
    where parent_is_foreign and parent_kind = 'run' and child_kind = 'run' and not child_is_foreign
    group by parent_id
),

outer_runs as (
    select children.child_id as head_id, min(seen.run_id) as run_id
    from children
    join nearest on nearest.id = children.parent_id
    join stand_ins on stand_ins.head_id = nearest.head_id
    join seen on seen.id = stand_ins.stand_in_id
    group by children.child_id
),

heads as (
    select
        stand_ins.head_id as head_id,
        run.run_id as run_id,
        coalesce(outer_runs.run_id, run.parent_run_id) as parent_run_id,
        run.run_start_us as run_start_us,
        run.agent_id as agent_id,
        run.agent_name as agent_name,
        run.agent_version as agent_version,
        case
            when not run.is_foreign then run.session_id
            else coalesce(
                case when run.session_inferred is not true then run.session_id end,
                declared.session_id, run.conversation_id, declared.conversation_id, run.trace_id
            )
        end as session_id,
        case
            when not run.is_foreign then run.session_inferred
            else coalesce(declared.session_id, declared.conversation_id) is null
        end as session_inferred,
        coalesce(run.conversation_id, declared.conversation_id) as conversation_id,
        coalesce(run.user_id, declared.user_id) as user_id
    from stand_ins
    join seen as run on run.id = stand_ins.stand_in_id
    join declared on declared.trace_id = run.trace_id
    left join outer_runs on outer_runs.head_id = stand_ins.head_id
),

joined as (
    select judged.*, case when counts and is_foreign then placed.head_id end as head_id
    from judged
    left join placed on placed.id = judged.id
    where judged.seen_as is not null
)

select
    span.id as id,
    case when span.counts then span.seen_as end as record,
    case when span.head_id is null then span.run_id else head.run_id end as run_id,
    case when span.head_id is null then span.parent_run_id else head.parent_run_id end
        as parent_run_id,
    case when span.head_id is null then span.run_start_us else head.run_start_us end
        as run_start_us,
    case when head.run_id is null then span.run_inferred else false end as run_inferred,
    coalesce(head.agent_id, span.agent_id) as agent_id,
    coalesce(head.agent_name, span.agent_name) as agent_name,
    coalesce(head.agent_version, span.agent_version) as agent_version,
    coalesce(head.session_id, span.session_id) as session_id,
    coalesce(head.session_inferred, span.session_inferred) as session_inferred,
    coalesce(head.conversation_id, span.conversation_id) as conversation_id,
    coalesce(head.user_id, span.user_id) as user_id
from joined as span
left join heads as head on head.head_id = span.head_id
