// One model call: all that is known of it, and how its cost was worked out.

import { to, toAgent, toCall, toConversation, toRun, toSession, toUser } from "../address.js";
import { get } from "../api.js";
import { second } from "../clock.js";
import { reasonOf } from "../columns.js";
import { el } from "../dom.js";
import { UNKNOWN, bounded, count, duration, exact, money, shortId, size, text } from "../format.js";
import { badge, card, dotted, excerpt, facts, link, note, tile, tiles } from "../parts.js";
import { table } from "../table.js";
import { heading } from "./frame.js";
import { tagLinks } from "./run.js";

const digits = (least) => new Intl.NumberFormat("en-US", { minimumFractionDigits: least, maximumFractionDigits: 12 });
/** With all its digits, so that the lines can be checked. */
const dollars = (value) => (value == null ? UNKNOWN : `$${digits(2).format(value)}`);
const optional = (show, value) => value != null && show(value);

const LINES = [
  { title: "For", field: "label" },
  { title: "Count", field: "quantity", show: digits(0).format },
  {
    title: "Rate",
    field: "rate_usd",
    show: dollars,
    cell: (line) => (line.rate_usd == null ? null : [`× ${dollars(line.rate_usd)}`, el("span.aside", line.per === 1 ? " each" : " /M")]),
  },
  { title: "Cost", field: "cost_usd", show: dollars },
];

function pricing({ cost_parts: parts, cost_usd: total, unpriced }) {
  const title = (part) => `${part.kind === "call" ? "The call" : `Charge (${text(part.kind)})`}, ${text(part.model)}`;
  const sum = (label, amount) => el("h3.sum", el("span", label), el("b", amount));
  return card(
    "How its cost was worked out",
    null,
    parts.map((part) => [
      sum(title(part), bounded("", dollars, part.cost_usd)),
      part.lines.length > 0 && table(title(part), LINES, part.lines),
      note(text(part.basis)),
    ]),
    parts.length > 1 && sum("With its charges", bounded(unpriced ? "≥" : "", dollars, total)),
  );
}

function summary(row) {
  const sign = row.usage_unknown ? "≥" : "";
  const part = (value, words) => value > 0 && `${count(value)} ${words}`;
  const remark = row.unpriced ? "unpriced" : row.possibly_billed ? "possibly billed" : row.cost_parts.length > 1 && "with its charges";
  return tiles(
    tile("Cost", bounded(row.unpriced ? "≥" : sign, money, row.cost_usd), remark),
    tile("Tokens in", bounded(sign, count, row.input_tokens), dotted(part(row.cache_read_tokens, "from the cache"), part(row.cache_write_tokens, "written to it"))),
    tile("Tokens out", bounded(sign, count, row.output_tokens), part(row.reasoning_tokens, "of reasoning")),
    tile(
      "Time",
      bounded("", duration, row.latency_ms),
      dotted(row.ttfb_ms != null && `first byte ${duration(row.ttfb_ms)}`, row.ttft_ms != null && `first token ${duration(row.ttft_ms)}`),
    ),
  );
}

function details(row) {
  const linked = (value, address, show = text) => value != null && link(address(value), show(value));
  const filter = (name, value) => linked(value, () => to(["calls"], { [name]: value }));
  const groups = {
    Ids: {
      "Provider's request": row.provider_request_id,
      Response: row.response_id,
      Ours: row.request_id,
      Trace: row.trace_id,
      Span: row.span_id,
      Batch: row.batch_id,
      "Retry of": linked(row.retry_of, toCall),
    },
    "Who made it": {
      Agent: linked(row.agent_id, toAgent),
      "Agent version": filter("agent_version", row.agent_version),
      Run: linked(row.run_id, toRun),
      Step: filter("step", row.step),
      Session: linked(row.session_id, toSession),
      Conversation: row.conversation_id !== row.session_id && linked(row.conversation_id, toConversation),
      User: linked(row.user_id, toUser),
      Tags: tagLinks(row.tags, "calls"),
      "Call site": filter("call_site", row.call_site),
      Code: filter("code_version", row.code_version),
      Service: filter("service", row.service),
      Environment: filter("environment", row.environment),
    },
    Request: {
      Started: second(row.started_at),
      Model: filter("model", row.model),
      "Sent on as": row.upstream_model !== row.model && row.upstream_model,
      Provider: filter("provider", row.provider),
      "Upstream provider": row.upstream_provider,
      Backend: filter("backend", row.backend),
      Host: row.server_address,
      Operation: filter("operation", row.operation),
      API: row.dialect,
      Key: filter("key", row.key_id),
      Streamed: optional((is) => (is ? "yes" : "no"), row.stream),
      Attempt: row.attempt,
      Size: optional(size, row.request_bytes),
      "Tool definitions": optional(size, row.tool_definition_bytes),
      "Usage asked for": row.usage_injection,
    },
    Response: {
      "HTTP status": row.http_status,
      Error: row.error,
      "Error code": row.error_code,
      Model: row.response_model,
      "Finish reason": row.finish_reason,
      "Service tier": row.service_tier,
      Speed: row.speed,
      Region: row.inference_geo,
      "Context window": optional(exact, row.context_window),
      Size: optional(size, row.response_bytes),
      Ended: optional(second, row.completed_at),
    },
  };
  return Object.entries(groups).map(([title, pairs]) => card(title, null, facts(pairs)));
}

function content(row) {
  const { truncated, ...texts } = row.content;
  const titled = (title, name) => excerpt(title + (truncated?.includes(name) ? " (cut short)" : ""), texts[name]);
  const shown = [
    titled("Input", "input_message"),
    titled("Reasoning", "reasoning"),
    titled("Answer", "answer"),
    excerpt("Routing decision", row.routing_decision),
    excerpt("Analysis of the request", row.request_analysis),
    excerpt("Analysis of the response", row.response_analysis),
  ];
  return shown.some(Boolean) ? card("Content", null, shown) : note("Prompts and answers are kept only with OTEL_USAGE_CAPTURE_CONTENT=1.");
}

export async function call({ path: [, id] }) {
  const row = await get("dashboard/call", { id });
  const title = `Call ${shortId(row.request_id)}`;
  const crumbs = [
    ["Calls", to(["calls"])],
    row.session_id && [`Session ${shortId(row.session_id)}`, toSession(row.session_id)],
    row.run_id && [`Run ${shortId(row.run_id)}`, toRun(row.run_id)],
  ];
  const beside = [badge(row.status), el("span.muted", text(row.model ?? ""))];
  const failure =
    row.status === "error" &&
    el("p.notice.failure", "Failed: ", el("b", text(reasonOf(row))), row.error_code && row.error && ` (${text(row.error)})`);
  return { title, content: [heading(title, { crumbs, beside }), failure, summary(row), el(".sheets", pricing(row), details(row)), content(row)] };
}
