"""Takes a meter out of the SDKs and puts it back, so that one process can time both.

Two processes differ by more than the cheapest meters cost. Every contender works by replacing
methods, and not all of them can undo that, so the replacements are found by comparison.
"""

import sys
from collections.abc import Callable

_PACKAGES = ("openai", "anthropic", "httpx", "httpx2")
_ABSENT = object()


def _classes() -> set[type]:
    modules = [m for name, m in list(sys.modules.items()) if name.partition(".")[0] in _PACKAGES]
    return {
        value
        for module in modules
        for value in list(vars(module).values())
        if issubclass(type(value), type) and value.__module__ == module.__name__
    }


class Patches:
    def __init__(self, patch: Callable[[], object]) -> None:
        before = {owner: dict(vars(owner)) for owner in _classes()}
        patch()
        self._changes = [
            (owner, name, had.get(name, _ABSENT), value)
            for owner, had in before.items()
            for name, value in vars(owner).items()
            if had.get(name, _ABSENT) is not value and callable(value)
        ]

    def switch(self, on: bool) -> None:
        for owner, name, original, replacement in self._changes:
            if on or original is not _ABSENT:
                setattr(owner, name, replacement if on else original)
            elif name in vars(owner):
                delattr(owner, name)
