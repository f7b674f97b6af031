-- One row per charge of the call with the given id.
select kind, model, input_tokens, output_tokens, cost_usd
from charges
where request_id = $id
order by kind, model, input_tokens, output_tokens
