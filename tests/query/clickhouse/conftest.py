import pytest


@pytest.fixture
def one_view(new_remote, monkeypatch):
    """Writing all the views for Grafana takes most of the time of `setup`."""
    monkeypatch.setattr("otel_usage.query.clickhouse.setting_up.VIEWS", ("tool_calls",))
