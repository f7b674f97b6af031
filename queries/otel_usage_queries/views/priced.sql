-- One row per span, with what a call or charge cost by itself. Each special kind of token is
-- within a total, so it adds the difference between its price and that total's.
with matched as (
    select
        spans.*,
        rates.source as rate_source,
        rates.library_version,
        rates.library_installed,
        rates.context_window,
        input_usd,
        output_usd,
        coalesce(cache_read_usd, input_usd) as read_usd,
        coalesce(cache_write_usd, input_usd) as write_usd,
        cache_write_1h_usd, input_audio_usd, cache_read_audio_usd, input_image_usd, input_video_usd,
        output_audio_usd, output_image_usd, reasoning_usd, web_search_usd, file_search_usd,
        call_usd, image_usd, search_unit_usd, audio_second_usd,
        -- Other instrumentations give no HTTP status.
        record = 'charge' or coalesce(http_status between 200 and 299, status = 'success')
            as was_served,
        input_tokens is not null and usage_unknown is not true as has_counts
    from spans
    left join rates
        on rates.price_key = spans.price_key
        and spans.started_at >= valid_from and spans.started_at < valid_to
        and epoch_ms(spans.started_at) // 1000 % 86400 >= from_second
        and epoch_ms(spans.started_at) // 1000 % 86400 < to_second
        and coalesce(input_tokens, 0) > above_tokens and coalesce(input_tokens, 0) <= up_to_tokens
    -- Nothing starts before its run, so the window's start holds for every view.
    where $since is null or spans.started_at >= $since::timestamptz
),

parts as (
    select
        *,
        coalesce(cache_read_tokens * (input_usd - read_usd), 0)
        + coalesce(
            cache_read_audio_tokens
            * (
                coalesce(input_audio_usd, input_usd) - input_usd
                - coalesce(cache_read_audio_usd, read_usd) + read_usd
            ),
            0
        ) as read_saving_micro,
        coalesce(cache_write_tokens * (write_usd - input_usd), 0)
        + coalesce(cache_write_1h_tokens * (cache_write_1h_usd - write_usd), 0)
            as write_premium_micro,
        input_tokens * input_usd
        + coalesce(input_audio_tokens * (input_audio_usd - input_usd), 0)
        + coalesce(input_image_tokens * (input_image_usd - input_usd), 0)
        + coalesce(input_video_tokens * (input_video_usd - input_usd), 0)
        - read_saving_micro + write_premium_micro as input_micro,
        case when coalesce(output_tokens, 0) = 0 then 0 else output_tokens * output_usd end
        + coalesce(output_audio_tokens * (output_audio_usd - output_usd), 0)
        + coalesce(output_image_tokens * (output_image_usd - output_usd), 0)
        + coalesce(reasoning_tokens * (reasoning_usd - output_usd), 0) as output_micro,
        coalesce(call_usd, 0)
        + coalesce(web_searches * web_search_usd, 0)
        + coalesce(file_searches * file_search_usd, 0)
        + coalesce(images * image_usd, 0)
        + coalesce(search_units * search_unit_usd, 0)
        + coalesce(audio_seconds::decimal(24, 3) * audio_second_usd, 0) as fees,
        -- Some providers report more cached tokens than input, and then no price is right.
        has_counts and (
            read_usd = input_usd
            or coalesce(cache_read_tokens, 0) + coalesce(cache_write_tokens, 0) <= input_tokens
        ) as is_countable,
        -- Something was used that has no price of its own here.
        (web_searches > 0 and web_search_usd is null)
        or (file_searches > 0 and file_search_usd is null)
        or (images > 0 and image_usd is null and operation = 'chat')
        or (cache_write_1h_tokens > 0 and cache_write_1h_usd is null)
        or cache_write_30m_tokens > 0
        or cache_write_12h_tokens > 0
        or (cache_read_tokens > 0 and input_image_tokens > 0 and input_image_usd is not null)
            as lacks_a_price
    from matched
),

costed as (
    select
        *,
        coalesce(
            reported_cost_usd,
            try_cast(
                case
                    when not was_served then null
                    when input_usd is not null and is_countable
                        then (input_micro + output_micro) * 0.000001 + fees
                    when input_usd is not null then null
                    when call_usd is not null
                        or coalesce(images * image_usd, search_units * search_unit_usd) is not null
                        or (audio_seconds is not null and audio_second_usd is not null)
                        then fees
                end as decimal(18, 12)
            )
        ) as own_cost_usd
    from parts
)

select
    * exclude (
        rate_source, input_usd, output_usd, read_usd, write_usd, cache_write_1h_usd,
        input_audio_usd, cache_read_audio_usd, input_image_usd, input_video_usd, output_audio_usd,
        output_image_usd, reasoning_usd, web_search_usd, file_search_usd, call_usd, image_usd,
        search_unit_usd, audio_second_usd, was_served, has_counts, read_saving_micro,
        write_premium_micro, input_micro, output_micro, fees, is_countable, lacks_a_price
    ),
    coalesce(
        record = 'call' and status in ('error', 'cancelled') and not has_counts
        and own_cost_usd is null
        and case
            when http_status is not null then was_served or http_status in (504, 524)
            else coalesce(error_code, error) not in (
                'connect_error', 'connect_timeout', 'pool_timeout', 'proxy_error',
                'unsupported_protocol', 'local_protocol_error'
            )
        end,
        false
    ) as possibly_billed,
    case
        when reported_cost_usd is not null then 'reported'
        when own_cost_usd is null then null
        when lacks_a_price and rate_source <> 'assumed' then 'approximate'
        else rate_source
    end as cost_source,
    coalesce(price_key is not null and has_counts and own_cost_usd is null, false) as is_unpriced,
    case when is_countable then input_micro * 0.000001 end as input_cost_usd,
    case when is_countable and input_usd is not null then read_saving_micro * 0.000001 end
        as cache_saving_usd,
    case when is_countable and input_usd is not null then write_premium_micro * 0.000001 end
        as cache_premium_usd
from costed
