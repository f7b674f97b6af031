import itertools

import httpx

from support.dialects import Answer, Chat, Results, Said, Tool

_numbers = itertools.count()
_client = httpx.Client(
    transport=httpx.MockTransport(lambda request: request.extensions["answer"]), verify=False
)


def tool(name, **arguments):
    return Tool(f"call_{next(_numbers):012}", name, arguments)


class Talk:
    """One user's conversation with a model whose answers the test dictates."""

    def __init__(self, dialect=None, stream=False, **fields):
        self.dialect, self.stream, self.fields, self.history = dialect or Chat(), stream, fields, []

    def say(self, text):
        self.history.append(Said(text))
        return self

    def give(self, *results):
        """Results for the last answer's tools: a text, or a text and True for a failure."""
        pairs = [result if isinstance(result, tuple) else (result, False) for result in results]
        tools = self.history[-1].tools
        self.history.append(Results([(t, *pair) for t, pair in zip(tools, pairs, strict=True)]))
        return self

    def get(self, text="", *tools, tokens=(10, 5), retries=None):
        answer = Answer(text, tools, f"resp_{next(_numbers)}", tokens)
        self.send(200, self.dialect.response(answer, self.stream), retries)
        self.history.append(answer)
        return self

    def fail(self, retries=None):
        self.send(500, [b"{}"], retries)
        return self

    def send(self, status, chunks, retries=None):
        path, body = self.dialect.request(self.history, self.stream)
        _client.post(
            f"http://models.test{path}",
            json=body | self.fields,
            headers={} if retries is None else {"x-stainless-retry-count": str(retries)},
            extensions={"answer": httpx.Response(status, content=iter(chunks))},
        )


def shape(store, column):
    """Which calls share a run or session: "aab" says that the first two do."""
    ids = [row[column] for row in store.spans()]
    letters = {value: chr(ord("a") + n) for n, value in enumerate(dict.fromkeys(ids))}
    return "".join(letters[value] for value in ids)


def tool_calls(store):
    """Tool calls in the journal, each in its latest revision."""
    return list({row["activity_id"]: row for row in store.spans("tool")}.values())
