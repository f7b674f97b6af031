// One record of the activity log, in full.

import { to, toAgent, toCall, toRun, toSession, toUser } from "../address.js";
import { second } from "../clock.js";
import { el } from "../dom.js";
import { duration, shortId, size, text } from "../format.js";
import { badge, excerpt, facts, link, note } from "../parts.js";

export const typeName = (type) => text(type).replaceAll("_", " ");

/** A tool's name, or else what changed. */
export function subject({ tool_name: tool, metadata }) {
  const what = tool ?? metadata?.change ?? metadata?.reason;
  return typeof what === "string" ? text(what) : "";
}

export function panel(title, close, ...body) {
  const button = { href: close, "data-up": true, "data-key": "close" };
  return [el("header", el("h2", title), el("a.button", button, "Close")), body].flat();
}

export function recordDetail(record, close) {
  const sized = (bytes) => bytes != null && size(bytes);
  const isAskedByCall = record.type === "tool_call" && /^[0-9a-f]{32}$/.test(record.request_id);
  const hasContent = record.arguments != null || record.response != null;
  const isEmpty = (value) => value == null || Object.keys(value).length === 0;
  return panel(
    subject(record) || typeName(record.type),
    close,
    facts({
      Status: badge(record.status),
      Error: record.error_message,
      Reason: record.blocked_reason,
      Type: typeName(record.type),
      Server: record.server_name,
      Time: second(record.timestamp),
      Took: record.duration_ms != null && (record.inferred ? "≤" : "") + duration(record.duration_ms),
      Sent: sized(record.request_bytes),
      Received: sized(record.response_bytes),
      Agent: record.agent_id && link(toAgent(record.agent_id), text(record.agent_id)),
      Run: record.run_id && link(toRun(record.run_id), shortId(record.run_id)),
      Session: record.session_id && link(toSession(record.session_id), shortId(record.session_id)),
      "MCP session": record.mcp_session_id && link(to(["activity"], { session: record.mcp_session_id }), shortId(record.mcp_session_id)),
      User: record.user_id && link(toUser(record.user_id), text(record.user_id)),
      Request: isAskedByCall ? link(toCall(record.request_id), shortId(record.request_id)) : record.request_id,
      Id: record.id,
    }),
    excerpt("Arguments", record.arguments),
    excerpt(record.response_truncated ? "Response (cut short)" : "Response", record.response),
    !isEmpty(record.metadata) && excerpt("Metadata", record.metadata),
    !hasContent &&
      record.type === "tool_call" &&
      note("Arguments and responses are kept only with OTEL_USAGE_CAPTURE_CONTENT=1."),
  );
}
