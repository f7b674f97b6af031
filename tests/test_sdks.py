"""Unmodified scripts on the providers' own SDKs."""

import json
import os
from pathlib import Path

import pytest

from support import answers

APP = Path(__file__).parent / "support" / "sdk_app.py"
OLLAMA = os.environ.get("TEST_OLLAMA_URL"), os.environ.get("TEST_OLLAMA_MODEL")


def check_against_the_sdks(store, *arguments, calls):
    done = store.run(APP, *arguments)
    returned = [tuple(pair) for pair in json.loads(done.stdout)]
    rows = store.report("calls", "--sort", "started_at:asc")
    assert len(returned) == calls
    assert [row.pick("input_tokens output_tokens") for row in rows] == returned
    assert {row.pick("status usage_unknown") for row in rows} == {("success", False)}
    assert [row["stream"] for row in rows] == [False, True] * (calls // 2)
    assert all((row["ttft_ms"] is not None) == row["stream"] for row in rows)
    [total] = store.report()
    assert total.pick("input_tokens output_tokens") == tuple(map(sum, zip(*returned, strict=True)))
    assert "otel" not in done.stderr


def test_tokens_equal_what_each_sdk_returned(store, server):
    check_against_the_sdks(store, server.url, "m", "gemini", calls=20)


@pytest.mark.skipif(not all(OLLAMA), reason="needs a model server: see CONTRIBUTING.md")
def test_tokens_equal_what_a_real_model_server_returned(store):
    check_against_the_sdks(store, *OLLAMA, calls=16)
    print(store.cli("report"))


def test_the_openai_sdk_sees_no_chunk_that_it_did_not_ask_for(metered, server):
    import openai

    client = openai.OpenAI(base_url=f"{server.url}/v1", api_key="k")
    texts = [
        c.choices[0].delta.content for c in client.chat.completions.create(**answers.ASK_STREAM)
    ]
    assert texts == [None, "Hello", " th\u2028ere", None]
    assert metered.call().pick("status output_tokens usage_injection") == ("success", 7, "injected")


def test_each_retry_of_an_sdk_is_a_row(metered, server):
    import anthropic

    failures = [(529, {"retry-after-ms": "1"}, b'{"error":{"type":"overloaded_error"}}')] * 2
    server.answer = lambda request: failures.pop() if failures else answers.provider(request)
    anthropic.Anthropic(base_url=server.url, api_key="k").messages.create(
        **answers.ASK, max_tokens=5
    )
    assert [row.pick("attempt error error_code output_tokens") for row in metered.spans()] == [
        (1, "http_529", "overloaded_error", None),
        (2, "http_529", "overloaded_error", None),
        (3, None, None, 5),
    ]


def test_an_upload_reaches_the_server_whole_and_names_its_model(metered, server, tmp_path):
    import openai

    usage = {"type": "tokens", "input_tokens": 14, "output_tokens": 4}
    server.answer = lambda _: (200, answers.JSON, answers.dump({"text": "hi", "usage": usage}))
    (audio := tmp_path / "a.wav").write_bytes(b"RIFF" * 50_000)
    with audio.open("rb") as file:
        client = openai.OpenAI(base_url=f"{server.url}/v1", api_key="k")
        client.audio.transcriptions.create(model="ears", file=file)
    assert b"RIFF" * 50_000 in server.seen[0].content
    expected = ("transcription", "ears", 14, len(server.seen[0].content))
    assert metered.call().pick("operation model input_tokens request_bytes") == expected


def test_cohere_v1_is_known_by_its_sdk(metered, server):
    import cohere

    meta = {"billed_units": {"input_tokens": 3, "output_tokens": 2}}
    server.answer = lambda _: (200, answers.JSON, answers.dump({"text": "hi", "meta": meta}))
    cohere.Client(api_key="k", base_url=server.url).chat(message="Hi")
    assert metered.call().pick("provider model input_tokens output_tokens") == (
        "cohere",
        None,
        3,
        2,
    )


def test_cohere_parses_by_the_page(metered, server):
    import cohere

    parsed = {"id": "p", "pages": [], "meta": {"billed_units": {"pages": 3.0}}}
    server.answer = lambda _: (200, answers.JSON, answers.dump(parsed))
    document = {"type": "image_url", "image_url": "data:image/png;base64,AA=="}
    cohere.ClientV2(api_key="k", base_url=server.url).parse(model="parse", document=document)
    assert metered.call().pick("operation pages usage_unknown") == ("ocr", 3, False)
