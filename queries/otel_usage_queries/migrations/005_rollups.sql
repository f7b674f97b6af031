-- Format 5: the rollups, which hold nothing that cannot be worked out again from the spans.
-- They start empty, and later folds fill them a part at a time. Hours are counted from 1970.

-- One row: the SQL that made the rollups, and how many spans they know of. If either is not the
-- store's, they are not used, and are built anew.
create table otel_usage_rollups (digest varchar, span_count bigint);
insert into otel_usage_rollups values (null, null);

-- One row each time that an hour's spans or their prices changed since the hour was last summed.
create table otel_usage_stale_hours (hour integer, changed_at timestamptz);

-- The rows of rollups/hourly_sums.sql.
create table otel_usage_hourly_sums (
    started_at timestamptz,
    last_started_at timestamptz,
    is_call boolean,
    request_id uuid,
    launch_id varchar,
    resource_id ubigint,
    provider varchar,
    backend varchar,
    server_address varchar,
    operation varchar,
    model varchar,
    response_model varchar,
    priced_model varchar,
    key_id varchar,
    agent_id varchar,
    agent_version varchar,
    user_id varchar,
    step varchar,
    call_site varchar,
    tags map(varchar, varchar),
    status varchar,
    error varchar,
    http_status integer,
    cost_source varchar,
    library_version varchar,
    library_installed timestamptz,
    unpriced boolean,
    possibly_billed boolean,
    usage_unknown boolean,
    is_unsized boolean,
    spans bigint,
    counted_unpriced bigint,
    input_tokens bigint,
    output_tokens bigint,
    cache_read_tokens bigint,
    cache_write_tokens bigint,
    reasoning_tokens bigint,
    request_bytes bigint,
    response_bytes bigint,
    cost_usd decimal(38, 12),
    rated_cost double,
    rated_cache_read double,
    rated_cache_write double,
    rated_output double,
    rated_fees double
);

-- The rows of rollups/run_rows.sql.
create table otel_usage_run_rows (
    run_id varchar,
    parent_run_id varchar,
    agent_id varchar,
    agent_version varchar,
    agent_name varchar,
    agent_description varchar,
    conversation_id varchar,
    conversation_title varchar,
    conversation_origin varchar,
    session_id varchar,
    user_id varchar,
    call_type varchar,
    status varchar,
    error varchar,
    last_error_code varchar,
    start_time timestamptz,
    seen_after_us bigint,
    ended_before_us bigint,
    output_after_us bigint,
    calls bigint,
    unknown_usage_calls bigint,
    cost_usd decimal(38, 12),
    unpriced_calls bigint,
    unpriced_models varchar[],
    possibly_billed_calls bigint,
    input_tokens bigint,
    output_tokens bigint,
    cache_read_tokens bigint,
    tool_call_count bigint,
    tool_call_failed_count bigint,
    tool_call_blocked_count bigint,
    tool_outcome_unknown_count bigint,
    first_input struct(text varchar, is_cut boolean),
    inferred boolean,
    session_inferred boolean,
    partial boolean,
    agent_details json,
    tags map(varchar, varchar),
    trace_id uuid,
    resource_id ubigint,
    first_hour integer,
    last_hour integer,
    has_odd_starts boolean,
    is_mixed boolean
);

-- The rows of rollups/id_hours.sql.
create table otel_usage_id_hours (hour integer, id_hash integer);
