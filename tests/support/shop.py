"""A little traffic with declared agents, and with names that must stay text."""

import contextlib

import otel_usage
from support.talk import Talk, tool

HOSTILE = "<img src=x onerror=window.harmed=1>/'\"\x1b[2J?#%"
DETAILS = {"key": "sup", "publish_info": {"is_api_agent": True}, "config": {"tone": "dry"}}


def work():
    """`support` has three runs in two sessions: 72 tokens in, and 20 out."""
    about = {"conversation_id": "c1", "title": "Late parcel", "origin": "web", "user_id": "ann"}
    with otel_usage.session("s1", **about):
        with otel_usage.run("support", run_id="r1", agent_version="1", agent_details=DETAILS):
            talk = Talk().say("Where is it?").get("", asked := tool("find_order", number=7))
            with otel_usage.tool("find_order", server_name="shop", call_id=asked.id) as call:
                call.set_result("x" * 300)
            talk.give("x" * 300).get("In Oslo.", tokens=(32, 5))
        with (
            contextlib.suppress(KeyError),
            otel_usage.run("support", run_id="r2", agent_version="2", agent_details=DETAILS),
        ):
            Talk().say("Refund it.").get("No.", tokens=(20, 5))
            with otel_usage.tool("refund", server_name="shop") as call:
                call.block("needs a person")
            with otel_usage.tool("find_order", server_name="shop"):
                raise KeyError
    with otel_usage.run(
        "support", run_id="r3", session_id="s2", agent_version="2", agent_details=DETAILS
    ):
        Talk().say("Hello").get("Hello.")
    names = dict.fromkeys(["session_id", "conversation_id", "title", "user_id"], HOSTILE)
    with otel_usage.run(HOSTILE, run_id="r4", **names):
        Talk(model=HOSTILE).say(HOSTILE).get(HOSTILE)
        with otel_usage.tool(HOSTILE, server_name=HOSTILE) as call:
            call.set_result(HOSTILE)
    otel_usage.activity("quarantine_change", server_name="files", metadata={"tokens_saved": 40})
