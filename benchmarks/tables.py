"""Output: Markdown on stdout, ready for docs/explanation/performance.md, and progress on stderr."""

import sys
from collections.abc import Iterable, Sequence


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)


def verdict(figure: float, *, at_most: float | None = None, at_least: float | None = None) -> str:
    over = at_most is not None and figure > at_most
    under = at_least is not None and figure < at_least
    return "**missed**" if over or under else "met"


def progress(message: str) -> None:
    print(f"… {message}", file=sys.stderr, flush=True)
