"""Sends a request through a real client whose transport answers with given bytes."""

import json
import zlib


def split(data, random):
    """Cut anywhere, sometimes into single bytes."""
    largest = random.choice([3, 40, 700]) + len(data) // 300
    pieces, at = [], 0
    while at < len(data):
        pieces.append(data[at : (at := at + random.randint(1, largest))])
    return pieces


def compress(data, encoding):
    if encoding == "br":
        import brotli

        return brotli.compress(data, quality=1)
    if encoding == "zstd":
        import zstandard

        return zstandard.compress(data)
    return zlib.compress(data, 1, wbits=31 if encoding == "gzip" else 15)


def client(httpx, chunks, status=200, headers=None):
    def answer(request):
        return httpx.Response(status, headers=headers, content=iter(chunks))

    return httpx.Client(transport=httpx.MockTransport(answer), verify=False)


def post(httpx, url, body, answer, status=200, headers=None):
    """`answer` is a list of chunks, or a value to send as JSON."""
    chunks = answer if isinstance(answer, list) else [json.dumps(answer).encode()]
    return client(httpx, chunks, status, headers).post(url, json=body)
