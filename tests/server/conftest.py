import httpx
import pytest

import otel_usage
from support import shop
from support.commands import listening
from support.stores import Store


@pytest.fixture(scope="package")
def shop_store(tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("shop") / "usage.duckdb")
    store.instrument(capture_content=True, otlp=False)
    shop.work()
    otel_usage.uninstrument()
    return store


@pytest.fixture(scope="package")
def api(shop_store):
    """A client of a server whose store no test changes."""
    with (
        listening(shop_store, "serve") as url,
        httpx.Client(base_url=url, verify=False, timeout=60, trust_env=False) as client,
    ):
        yield client
