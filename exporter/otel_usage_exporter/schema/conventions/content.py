"""Tells a library's content from its labels, for `scrub.py`.

A library copies whatever it is given into attributes, under names that nobody can list: LiteLLM
writes each field of a request as `llm.PROVIDER.FIELD`. So among the attributes that a library owns,
text is content unless it is known to be a label.
"""

import functools
import re
from collections.abc import Iterator, Mapping
from typing import Any

from otel_usage_exporter.schema import attributes as a
from otel_usage_exporter.schema.conventions import conventions_for, libraries
from otel_usage_exporter.schema.conventions.convention import NAME, SCOPE, Part, Source, Total

_LABEL_NAME = (
    r"(?:(?:^|[._-])(?:id|name|type|role|model|reason|version|method|status|tier|effort|alias"
    r"|hash|level|error.code|status.code)|[a-z](?:Id|Name|Type|Reason))s?$"
)
_LABEL_VALUE = r"[\w.:/@+=-]{0,200}"
_NOT_THE_LIBRARYS = ("otel_usage.", *libraries.DECLARED)


def owned_prefixes(name: str, scope: str | None, attributes: Mapping[str, Any]) -> tuple[str, ...]:
    """The prefixes of the attributes that libraries fill. None, for a span that is no library's."""
    conventions = conventions_for({**attributes, NAME: name, SCOPE: scope})
    owned = tuple([prefix for each in conventions for prefix in each.owns])
    is_theirs = (
        not _marks().isdisjoint(attributes)
        or any(each.when for each in conventions)
        or any(attribute.startswith(owned) for attribute in attributes)
    )
    return owned if is_theirs else ()


def is_content(name: str, value: Any, owned: tuple[str, ...]) -> bool:
    if name in _read() or not name.startswith(owned) or name.startswith(_NOT_THE_LIBRARYS):
        return False
    items = value if isinstance(value, list | tuple) else [value]
    return not _names_label(name) or not all(
        isinstance(item, str) and re.fullmatch(_LABEL_VALUE, item) for item in items
    )


@functools.lru_cache(maxsize=4096)
def _names_label(name: str) -> bool:
    return re.search(_LABEL_NAME, name) is not None


@functools.cache
def _marks() -> frozenset[Source]:
    """The attributes that say what a span stands for, whatever its scope."""
    return frozenset(source for each in libraries.ALL if not each.when for source in each.kinds)


@functools.cache
def _read() -> frozenset[str]:
    """The standard attributes, and all that any convention reads."""
    sources: list[Source] = [value for value in vars(a).values() if isinstance(value, str)]
    for each in libraries.ALL:
        sources += each.kinds
        sources += (name for conditions in each.when + each.skip for name in conditions)
        sources += (source for aliases in each.aliases.values() for source in aliases)
    return frozenset(name for source in sources for name in _attributes_of(source))


def _attributes_of(source: Source) -> Iterator[str]:
    for part in source if isinstance(source, Total) else [source]:
        yield part.attribute if isinstance(part, Part) else part
