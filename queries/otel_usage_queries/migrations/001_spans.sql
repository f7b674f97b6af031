-- Format 1: spans with a typed column for each attribute of ours, resources once,
-- problems and rates.
-- There are no keys: an index would double the size, and the fold drops repeats.

create table otel_usage_store (
    format integer not null,
    views_digest varchar,
    view_names varchar[],
    folded_at timestamptz
);
insert into otel_usage_store values (0, null, [], null);

create table resources (
    resource_id ubigint,
    service varchar,
    environment varchar,
    tags map(varchar, varchar),
    attributes json
);

create table problems (
    problem_id varchar,
    seen_at timestamptz,
    kind varchar,
    count bigint
);

create table spans (
    trace_id uuid,
    span_id ubigint,
    parent_span_id ubigint,
    name varchar,
    kind varchar,
    started_at timestamptz,
    duration_us bigint,
    status_code varchar,
    status_message varchar,
    scope varchar,
    scope_version varchar,
    resource_id ubigint,

    record varchar,
    request_id uuid,
    launch_id varchar,
    status varchar,
    error varchar,
    error_code varchar,

    provider varchar,
    provider_assumed boolean,
    operation varchar,
    dialect varchar,
    backend varchar,
    server_address varchar,
    server_port integer,
    key_id varchar,
    attempt integer,
    usage_injection varchar,

    model varchar,
    upstream_model varchar,
    response_model varchar,
    stream boolean,
    response_id varchar,
    provider_request_id varchar,
    finish_reasons varchar[],

    http_method varchar,
    http_status integer,
    request_bytes bigint,
    response_bytes bigint,
    ttfb_ms decimal(18, 3),
    ttft_ms decimal(18, 3),
    time_to_first_chunk decimal(18, 6),

    input_tokens bigint,
    output_tokens bigint,
    cache_read_tokens bigint,
    cache_write_tokens bigint,
    reasoning_tokens bigint,
    usage_unknown boolean,
    charge_kind varchar,

    service_tier varchar,
    speed varchar,
    inference_geo varchar,
    reported_cost_usd decimal(18, 12),
    audio_seconds decimal(18, 3),
    cache_write_5m_tokens bigint,
    cache_write_30m_tokens bigint,
    cache_write_1h_tokens bigint,
    cache_write_12h_tokens bigint,
    input_audio_tokens bigint,
    input_image_tokens bigint,
    input_video_tokens bigint,
    cache_read_audio_tokens bigint,
    output_audio_tokens bigint,
    output_image_tokens bigint,
    web_searches bigint,
    web_fetches bigint,
    file_searches bigint,
    search_units bigint,
    images bigint,
    partial_input_tokens bigint,
    partial_output_tokens bigint,

    agent_id varchar,
    agent_name varchar,
    agent_version varchar,
    agent_description varchar,
    conversation_id varchar,
    conversation_title varchar,
    conversation_origin varchar,
    session_id varchar,
    session_inferred boolean,
    session_partial boolean,
    user_id varchar,
    call_type varchar,

    run_id varchar,
    parent_run_id varchar,
    run_start_us bigint,
    run_inferred boolean,
    run_status varchar,
    has_output boolean,

    tool_name varchar,
    tool_call_id varchar,
    server_name varchar,
    timing varchar,
    outcome_unknown boolean,
    mcp_method varchar,
    mcp_session_id varchar,
    activity_id varchar,
    activity_type varchar,
    revision integer,
    details varchar,
    truncated varchar[],
    retry_of uuid,
    prefix_id bigint,
    tool_definition_bytes bigint,
    carried_results varchar,
    arguments_id bigint,
    tags map(varchar, varchar),
    price_key ubigint,
    input_message varchar,
    answer varchar,
    reasoning varchar,
    arguments varchar,
    result varchar,
    error_message varchar,

    attributes json,
    events json,
    links json
);

-- One row: the user's price overrides, as JSON.
create table pricing (overrides varchar);
insert into pricing values ('[]');

-- One row per combination of what sets a price, with the library version that last looked at it.
create table price_keys (
    price_key ubigint,
    provider varchar,
    provider_assumed boolean,
    backend varchar,
    model varchar,
    response_model varchar,
    service_tier varchar,
    speed varchar,
    inference_geo varchar,
    library_version varchar
);

-- At most one row fits a span. Prices up to `reasoning_usd` are per million tokens.
create table rates as
select
    *,
    null::timestamptz as library_installed,
    null::varchar as source,
    null::timestamptz as valid_from,
    null::timestamptz as valid_to,
    null::integer as from_second,
    null::integer as to_second,
    null::bigint as above_tokens,
    null::bigint as up_to_tokens,
    null::bigint as context_window,
    null::decimal(18, 12) as input_usd,
    null::decimal(18, 12) as output_usd,
    null::decimal(18, 12) as cache_read_usd,
    null::decimal(18, 12) as cache_write_usd,
    null::decimal(18, 12) as cache_write_1h_usd,
    null::decimal(18, 12) as input_audio_usd,
    null::decimal(18, 12) as cache_read_audio_usd,
    null::decimal(18, 12) as input_image_usd,
    null::decimal(18, 12) as input_video_usd,
    null::decimal(18, 12) as output_audio_usd,
    null::decimal(18, 12) as output_image_usd,
    null::decimal(18, 12) as reasoning_usd,
    null::decimal(18, 12) as call_usd,
    null::decimal(18, 12) as web_search_usd,
    null::decimal(18, 12) as file_search_usd,
    null::decimal(18, 12) as image_usd,
    null::decimal(18, 12) as search_unit_usd,
    null::decimal(18, 12) as audio_second_usd
from price_keys;

-- The same, before overrides.
create table list_rates as select * from rates;

-- One row: the retention settings that were given, as JSON, and when they were last applied.
create table retention (policy varchar, checked_at timestamptz);
insert into retention values ('{}', now());

create table sweeps (swept_at timestamptz, cutoff timestamptz, removed bigint, archived boolean);
