-- One row per call that has charges, with their sum.
select
    request_id as charged_id,
    sum(cost_usd) as charged_usd,
    max(cost_source) as charge_source,
    bool_or(unpriced) as has_unpriced_charge,
    bool_or(kind = 'background' and input_tokens is not null) as has_late_counts
from charges
group by request_id
