-- Why a tool call or a model call was refused, if it was: the reason that was given, or its tag.
create macro reason_if_blocked(status, details, error) as
case when status = 'blocked' then coalesce(try_cast(details as json) ->> 'reason', error) end
