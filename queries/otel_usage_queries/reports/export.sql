-- One row per span, with all that is stored of it and its resource, and what it cost by itself.
select
    records.* exclude (
        resource_id, price_key, library_version, library_installed, context_window, own_cost_usd,
        cost_source, is_unpriced, possibly_billed, input_cost_usd, cache_saving_usd,
        cache_premium_usd, completed_at, duration_ms
    ),
    case when record is not null then own_cost_usd end as cost_usd,
    case when record is not null then cost_source end as cost_source,
    resources.attributes as resource
from records
left join resources on resources.resource_id = records.resource_id
order by started_at
