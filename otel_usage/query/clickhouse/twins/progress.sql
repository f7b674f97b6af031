-- The two columns of the view `progress` that hold structs within structs. ClickHouse has no NULL
-- struct, so it gives them as JSON. A test holds them equal to the originals.
select
    case
        when record = 'tool' then json_object(
            'type', case when mcp_method is null then 'tool' else 'mcp' end,
            'name', tool_name,
            'checked', null,
            'args', json(
                case when JSONType(coalesce(given, '')) = 'Object' then '[' || arrayStringConcat([
                    json_object(
                        'name', argument,
                        'value', given ->> argument,
                        'type', case toString(JSONType(given, argument))
                            when 'String' then 'varchar'
                            when 'Bool' then 'boolean'
                            when 'Null' then null
                            when 'UInt64' then 'ubigint'
                            when 'Int64' then case
                                when starts_with(given ->> argument, '-') then 'bigint'
                                else 'ubigint'
                            end
                            else lower(toString(JSONType(given, argument)))
                        end
                    )
                    for argument in JSONExtractKeys(coalesce(given, ''))
                ], ',') || ']' end
            )
        )
        when (declared ->> 'skill_info') is not null then json_object(
            'type', declared ->> '$.skill_info.type',
            'name', declared ->> '$.skill_info.name',
            'checked', try_cast(declared ->> '$.skill_info.checked' as boolean),
            'args', json(
                case when (declared ->> '$.skill_info.args') is not null then '[' || arrayStringConcat([
                    json_object(
                        'name', argument ->> 'name',
                        'value', given ->> (argument ->> 'name'),
                        'type', argument ->> 'type'
                    )
                    for argument in JSONExtractArrayRaw(coalesce(declared, ''), 'skill_info', 'args')
                ], ',') || ']' end
            )
        )
    end as skill_info,
    case
        when record not in ('call', 'charge') then declared ->> 'token_usage'
        when input_tokens is not null or output_tokens is not null then json_object(
            'prompt_tokens', input_tokens,
            'completion_tokens', output_tokens,
            'total_tokens', call_total_tokens(input_tokens, output_tokens, usage_unknown),
            'prompt_tokens_details', json_object(
                'cached_tokens', cache_read_tokens,
                'uncached_tokens', input_tokens - cache_read_tokens
            )
        )
    end as token_usage
