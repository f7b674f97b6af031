"""Rows that two stores gave. Floats may have been added in another order."""

import pytest


def roughly(value):
    if isinstance(value, dict):
        return {name: roughly(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(roughly, value))
    return pytest.approx(value, rel=1e-9, abs=1e-12) if isinstance(value, float) else value
