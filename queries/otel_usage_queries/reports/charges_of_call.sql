-- One row for the call with the given span id, and one per charge of it, with all that was counted
-- and the rate that applied.
with parts as (
    select *
    from spans_with_gaps
    where (record = 'call' and span_id_as_hex(span_id) = $span::varchar)
        or (record = 'charge' and uuid_as_hex(request_id) = $id::varchar)
)

select
    coalesce(charge_kind, record) as kind,
    record = 'call' as is_call,
    priced_model, parts.provider, parts.provider_assumed,
    coalesce(upstream_model, parts.model) as model, parts.response_model, parts.service_tier,
    parts.speed, parts.inference_geo, parts.upstream_provider, parts.server_address, dialect,
    own_cost_usd as cost_usd, cost_source, is_unpriced, is_possibly_billed, has_unknown_usage,
    usage_unknown, unbilled, unpriced_use, status,
    parts.library_version, parts.context_window, tool_definition_bytes,
    input_message, answer, reasoning, truncated,
    input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, cache_write_1h_tokens,
    cache_write_12h_tokens, input_audio_tokens, cache_read_audio_tokens, input_image_tokens,
    input_video_tokens, output_audio_tokens, output_image_tokens, output_video_tokens,
    reasoning_tokens, web_searches, file_searches, images, search_units, audio_seconds, pages,
    annotated_pages,
    rates.rule, rates.above_tokens,
    input_usd, output_usd, cache_read_usd, cache_write_usd, cache_write_1h_usd,
    cache_write_12h_usd, input_audio_usd, cache_read_audio_usd, input_image_usd, input_video_usd,
    output_audio_usd, output_image_usd, output_video_usd, reasoning_usd, call_usd, web_search_usd,
    file_search_usd, image_usd, search_unit_usd, audio_second_usd, page_usd, annotated_page_usd
from parts
left join rates on rates.price_key = parts.price_key and rates.rate_number = parts.rate_number
