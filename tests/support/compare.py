"""Rows that two stores gave. Floats may have been added in another order."""

import pytest


def roughly(value):
    if isinstance(value, dict):
        return {name: roughly(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(roughly, value))
    return pytest.approx(value, rel=1e-9, abs=1e-12) if isinstance(value, float) else value


def differences(first, second, path=()):
    """Where two large results differ, for a failure that can be read."""
    if isinstance(first, list) and isinstance(second, list):
        first, second = ({"length": len(each), **dict(enumerate(each))} for each in (first, second))
    if isinstance(first, dict) and isinstance(second, dict) and list(first) == list(second):
        return [d for key in first for d in differences(first[key], second[key], (*path, key))]
    return [] if first == roughly(second) else [(path, str(first)[:200], str(second)[:200])]
