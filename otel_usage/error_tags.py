"""Short names for failures."""

import re


def error_tag(error: BaseException) -> str:
    """A short name for an exception. Its text is never used: it may hold a URL or a body."""
    names = [kind.__name__ for kind in type(error).__mro__]
    if any("Timeout" in name for name in names):
        return "timeout"
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", names[0]).lower()[:48]
