"""Interleaved rounds, so that a slow spell of the machine falls on every contender alike."""

import random
import statistics
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

Name = TypeVar("Name")
Sample = TypeVar("Sample")


def interleave(
    contenders: Mapping[Name, Callable[[], Sample]], rounds: int
) -> dict[Name, list[Sample]]:
    """Each contender's samples, one a round. The order is shuffled for every round."""
    samples: dict[Name, list[Sample]] = {name: [] for name in contenders}
    order = list(contenders)
    shuffle = random.Random(0).shuffle
    for _ in range(rounds):
        shuffle(order)
        for name in order:
            samples[name].append(contenders[name]())
    return samples


class Figure:
    """A median and its spread, which is half the distance between the quartiles."""

    def __init__(self, samples: Iterable[float]) -> None:
        values = list(samples)
        self.median = statistics.median(values)
        self.spread = (percentile(values, 75) - percentile(values, 25)) / 2

    def __format__(self, spec: str) -> str:
        """`f"{figure:,.0f}"` gives `1,234 ± 56`."""
        return f"{self.median:{spec}} ± {self.spread:{spec}}"


def percentile(values: list[float], rank: int) -> float:
    if len(values) == 1:
        return values[0]
    return statistics.quantiles(values, n=100, method="inclusive")[rank - 1]


def require_recorded(contender: str, recorded: int, expected: int, what: str = "calls") -> None:
    """A contender that skipped its work has no figure."""
    if recorded != expected:
        raise SystemExit(f"{contender} recorded {recorded:,} of {expected:,} {what}.")
