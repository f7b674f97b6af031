"""A model for the examples' task."""

import json
import os

from support import answers
from support.dialects import Answer, Chat, Responses
from support.talk import tool

TOOLS_FOR = {"Oslo": ["get_time", "get_forecast"], "seat": ["book_seat"], "Lima": ["get_time"]}


def model(request):
    """Asks for the tools that a question needs, and then answers. For Lima it fails instead."""
    body = request.json
    items = body.get("messages") or body["input"]
    question = json.dumps([item for item in items if item.get("role") == "user"][-1])
    offered = [each.get("function", each)["name"] for each in body["tools"]]
    wanted = next((names for word, names in TOOLS_FOR.items() if word in question), None)
    if items[-1].get("role") != "user" and "Lima" in question:
        return 500, {"retry-after-ms": "1"}, b'{"error": {"message": "down"}}'
    if items[-1].get("role") != "user":
        answer = Answer(f"Answer {len(items)}")
    elif wanted:
        answer = Answer("", [tool(name, city="Oslo") for name in wanted])
    elif offered[-1] in ("final_result", "Plan"):
        answer = Answer("", [tool(offered[-1], city="Oslo")])
    else:
        answer = Answer('{"city": "Oslo"}')
    dialect, stream = Chat() if "messages" in body else Responses(), body.get("stream")
    chunks = dialect.response(answer._replace(id=os.urandom(4).hex()), stream)
    return 200, answers.SSE if stream else answers.JSON, chunks
