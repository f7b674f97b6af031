-- One row: the tokens that apps say they saved, in the metadata of activity records.
with declared as (
    select try_cast(try_cast(details as json) ->> 'tokens_saved' as bigint) as tokens
    from activity_base
    where record in ('tool', 'activity') and details is not null
)

select sum(tokens)::bigint as tokens from declared where tokens between 0 and 1000000000000
