"""The only exceptions that the meter raises into an app."""

import functools
import sys
from typing import Any, TypeVar

# SDKs pass on their own errors as they are, where they would retry or wrap any other.
_SDK_ERRORS = {"openai": "OpenAIError", "anthropic": "AnthropicError"}


class CallBlocked(Exception):
    """A model call was not sent, because a plugin or a budget refused it."""

    def __init__(self, reason: str) -> None:
        Exception.__init__(self, reason)

    def __reduce__(self) -> tuple[Any, ...]:
        return CallBlocked, self.args


class BudgetExceeded(CallBlocked):
    """A model call was not sent, because the run, session or day has used up its budget."""

    def __init__(self, scope: str, unit: str, limit: float, spent: float) -> None:
        Exception.__init__(
            self, f"the {scope} budget of {limit:,.10g} {unit} is used up ({spent:,.10g} spent)"
        )
        self.scope = scope
        self.unit = unit
        self.limit = limit
        self.spent = spent

    def __reduce__(self) -> tuple[Any, ...]:
        return BudgetExceeded, (self.scope, self.unit, self.limit, self.spent)


_Refusal = TypeVar("_Refusal", bound=CallBlocked)


def for_loaded_sdks(kind: type[_Refusal]) -> type[_Refusal]:
    found = (getattr(sys.modules.get(module), name, None) for module, name in _SDK_ERRORS.items())
    bases = tuple(base for base in found if isinstance(base, type))
    made: type[_Refusal] = _subclass((kind, *bases))
    return made


@functools.cache
def _subclass(bases: tuple[type, ...]) -> Any:
    return type(bases[0].__name__, bases, {"__module__": "otel_usage"})
