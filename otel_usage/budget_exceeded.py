"""The one exception that the meter raises into an app."""

import functools
import sys
from typing import Any

# SDKs pass on their own errors as they are, where they would retry or wrap any other.
_SDK_ERRORS = {"openai": "OpenAIError", "anthropic": "AnthropicError"}


class BudgetExceeded(Exception):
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


def for_loaded_sdks() -> type[BudgetExceeded]:
    found = (getattr(sys.modules.get(module), name, None) for module, name in _SDK_ERRORS.items())
    return _subclass(tuple(base for base in found if isinstance(base, type)))


@functools.cache
def _subclass(bases: tuple[type, ...]) -> type[BudgetExceeded]:
    return type("BudgetExceeded", (BudgetExceeded, *bases), {"__module__": "otel_usage"})
