import contextlib

import httpx
import pytest

from support.commands import listening


@pytest.fixture
def proxy(store, server):
    """Starts a proxy whose upstream `main` is `server`, and gives a client of it."""
    with contextlib.ExitStack() as stack:

        def start(*arguments, **variables):
            upstream = "--upstream", f"main={server.url}"
            url = stack.enter_context(listening(store, "proxy", *upstream, *arguments, **variables))
            client = stack.enter_context(httpx.Client(base_url=url, verify=False, timeout=60))
            client.url = url
            return client

        yield start
