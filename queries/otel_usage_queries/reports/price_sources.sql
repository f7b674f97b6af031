-- One row per source of the costs in the window, and version of the price library behind them.
select
    cost_source,
    case when cost_source <> 'reported' then library_version end as library_version,
    max(library_installed) as library_installed,
    sum(spans)::bigint as calls
from usage_sums_base
where cost_source is not null
group by 1, 2
