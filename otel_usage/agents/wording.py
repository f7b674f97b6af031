"""The fixed words in which frameworks tell a model how a tool went."""

import re

_LOOKED_AT = 400
_FAILURE_OPENS = re.compile(
    r"An error occurred while (?:running the tool|parsing tool arguments)"  # OpenAI Agents SDK
    r"|Tool '[^']+' (?:timed out after|not found\.)"
    r'|\{\s*"error"\s*:\s*(?:"[^"]|\{\s*"|\[\s*[{"])'  # Pydantic AI, and others
    r"|Error (?:executing|invoking|calling) tool\b"  # LangGraph, MCP servers
    r"|Error: \S+ is not a valid tool"
)
_RETRY_PROMPT = "Fix the errors and try again."  # Pydantic AI
_FAILURE_CLOSES = (
    _RETRY_PROMPT,
    "Please fix your mistakes.",
    "Please fix the error and try again.",
)
_REFUSALS = ("Tool execution was not approved.", "The tool call was denied.")
_NO_EXECUTIONS = (
    "Final result processed.",
    "Output tool not used - ",
    "Tool not executed - ",
    "Returning structured response:",
    "Error: Failed to parse structured output",
)
# Pydantic AI, smolagents, LiteLLM and Google's ADK.
_OUTPUT_TOOL = re.compile(r"final_result(?:_\w+)?|final_answer|json_tool_call|set_model_response")
_WRAPPER = re.compile(r'\{\s*"\w+"\s*:\s*"|\[\s*\{[^{}]{0,40}?"text"\s*:\s*"')


def _unwrapped(text: str) -> str:
    """The opening of a message, which some dialects and frameworks put inside JSON."""
    opening = text[:_LOOKED_AT].lstrip()
    wrapper = _WRAPPER.match(opening)
    return opening[wrapper.end() :] if wrapper else opening


def says_failed(text: str) -> bool:
    opens = _FAILURE_OPENS.match(text[:_LOOKED_AT]) or _FAILURE_OPENS.match(_unwrapped(text))
    return bool(opens) or text[-_LOOKED_AT:].rstrip('"}] \n').endswith(_FAILURE_CLOSES)


def says_refused(text: str) -> bool:
    return _unwrapped(text).startswith(_REFUSALS)


def says_nothing_ran(text: str) -> bool:
    return _unwrapped(text).startswith(_NO_EXECUTIONS)


def asks_for_another_try(text: str) -> bool:
    """A user's turn that the framework wrote, because the answer had the wrong shape."""
    return text[-_LOOKED_AT:].rstrip().endswith(_RETRY_PROMPT)


def is_output_tool(name: str | None) -> bool:
    return bool(name and _OUTPUT_TOOL.fullmatch(name))
