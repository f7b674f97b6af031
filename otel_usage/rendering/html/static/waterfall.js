// One run's model calls, tools, steps and sub-agents along a time axis.

import { millis, second } from "./clock.js";
import { el, scrollBox } from "./dom.js";
import { UNKNOWN, count, duration, exact, marked, money, plain, share, size, text } from "./format.js";
import { badge, excerpt, facts, link, note, swatch } from "./parts.js";

const KINDS = { model: "series-1", charge: "series-3", tool: "series-2", agent: "series-4", step: "series-other" };

function bar(step, start, length) {
  const across = (ms) => `${Math.max(0, Math.min(100, (100 * ms) / length))}%`;
  const shape = step.end_time == null ? "moment" : step.inferred ? "inferred" : null;
  const style = {
    left: across(millis(step.start_time) - start),
    width: across(step.duration_ms ?? 0),
    color: `var(--${step.status === "error" ? "bad" : KINDS[step.kind]})`,
  };
  return el(".lane", el("span.span", { class: shape, style }));
}

function outcome(step) {
  if (step.status == null) return { agent: "incomplete", tool: "no result" }[step.kind] ?? "";
  if (step.blocked_reason) return `blocked: ${step.blocked_reason}`;
  if (step.status !== "success") return step.error_code ?? step.error ?? (step.status === "error" ? "failed" : step.status);
  if (step.kind === "charge") return step.charge_kind ?? "";
  if (step.kind === "model" && !step.token_usage) return "unknown usage";
  if (step.kind === "tool" && step.response_bytes != null) return size(step.response_bytes);
  return step.outcome_unknown ? UNKNOWN : "succeeded";
}

/** What a step and all below it cost. One that spends nothing has an empty cell, not an unknown one. */
function stepCost({ inclusive_cost_usd: cost, inclusive_cost_partial: isPartial }) {
  if (cost == null) return isPartial ? UNKNOWN : "";
  return marked(isPartial ? "≥" : "", money, cost);
}

function stepDetail(step, { addressOfRun, addressOfCall }) {
  const usage = step.token_usage ?? {};
  const number = (value, sign = "") => (value == null ? null : sign + exact(value));
  const href = step.kind === "agent" ? addressOfRun?.(step.id) : step.kind === "model" && addressOfCall?.(step.id);
  const caller = step.kind !== "model" && step.request_id && addressOfCall?.(step.request_id);
  const cut = (title, name) => title + (step.truncated?.includes(name) ? " (cut short)" : "");
  const args = step.skill_info?.args;
  return [
    facts({
      [{ model: "Call", agent: "Run" }[step.kind] ?? "Id"]: href ? link(href, text(step.id)) : step.id,
      [step.kind === "charge" ? "Part of the call" : "Asked for by"]: caller ? link(caller, text(step.request_id)) : null,
      Server: step.server_name,
      Agent: step.agent_name,
      Started: second(step.start_time),
      Took: step.duration_ms != null && (step.inferred ? "≤" : "") + duration(step.duration_ms),
      Status: step.outcome_unknown ? "outcome unknown" : step.status && badge(step.status),
      Error: step.error,
      "Error code": step.error_code,
      Reason: step.blocked_reason,
      "Tokens, with all below": step.children > 0 && number(step.inclusive_tokens, step.inclusive_tokens_partial ? "≥" : ""),
      "Tokens in": number(usage.prompt_tokens),
      "From cache": number(usage.prompt_tokens_details?.cached_tokens),
      "Tokens out": number(usage.completion_tokens),
      "Estimated in": step.kind !== "model" && number(step.estimated_input_tokens, "~"),
      "Estimated out": number(step.estimated_output_tokens, "~"),
      "Of the context window": step.estimated_ratio_tokens && share(step.estimated_ratio_tokens),
      Received: step.response_bytes != null && size(step.response_bytes),
    }),
    excerpt(cut("Input", "input_message"), step.input_message),
    args?.length > 0 &&
      excerpt("Arguments", Object.fromEntries(args.map((each) => [each.name, each.value]))),
    excerpt(cut("Reasoning", "reasoning"), step.think),
    excerpt(step.kind === "tool" ? cut("Result", "result") : cut("Answer", "answer"), step.answer),
    excerpt("Flags", step.flags),
  ];
}

function stepRows(step, lane, { opened = [], onOpen, ...addresses }) {
  const detail = el("tr.step-detail", { hidden: true });
  function open(isOpen) {
    if (isOpen && !detail.firstChild) {
      detail.append(el("td", { colspan: 7 }, stepDetail(step, addresses)));
    }
    detail.hidden = !isOpen;
    button.setAttribute("aria-expanded", isOpen);
  }
  function onclick() {
    open(detail.hidden);
    onOpen?.(step.id, !detail.hidden);
  }
  const button = el(
    "button.row-link",
    { "data-key": `step ${step.id}`, title: `${step.kind} ${text(step.name)}` },
    swatch(KINDS[step.kind]),
    text(step.name),
  );
  open(opened.includes(step.id));
  // Only a call or a charge has tokens of its own. Elsewhere the cell is empty, not unknown.
  const usage = step.token_usage;
  const sign = usage && usage.total_tokens == null ? "≥" : "";
  const tokens = (value) => (!["model", "charge"].includes(step.kind) ? "" : value == null ? UNKNOWN : marked(sign, count, value));
  const isBound = step.inferred && step.duration_ms != null;
  const tone = { error: "bad", blocked: "warn" }[step.status] ?? "muted";
  const row = el(
    "tr",
    { onclick, class: step.children > 0 && "parent", "data-depth": step.depth },
    el("td.name", { style: { textIndent: `${Math.min(step.depth, 6) * 14}px` } }, button),
    el("td.wide", lane),
    el("td.number.spare-1", step.kind === "charge" ? "" : (isBound ? "≤" : "") + duration(step.duration_ms)),
    el("td.number.spare-1", tokens(usage?.prompt_tokens)),
    el("td.number.spare-1", tokens(usage?.completion_tokens)),
    el("td.number.cost", stepCost(step)),
    el("td.name.outcome", { class: tone, title: plain(outcome(step)) }, plain(outcome(step))),
  );
  return [row, detail];
}

/** `options` are the ids of the `opened` steps, `onOpen(id, isOpen)`, `addressOfRun(id)` and `addressOfCall(id)`. */
export function waterfall(run, options = {}) {
  const steps = run.progress;
  if (!steps.length) return note("This run has no model calls, tool calls or steps.");
  const start = millis(run.start_time);
  const ends = steps.map((step) => millis(step.start_time) - start + (step.duration_ms ?? 0));
  const whole = run.total_time ?? millis(run.last_seen) - start;
  const length = ends.reduce((most, end) => (end > most + 1 ? end : most), whole) || 1;
  const scale = el(".scale", ["0", duration(length / 2), duration(length)].map((at) => el("span", at)));
  const titles = ["Took", "Tokens in", "Out"].map((title) => el("th.number.spare-1", title));
  const head = el("tr", el("th", "Step"), el("th.wide", scale), titles, el("th.number", "Cost"), el("th", "Outcome"));
  const rows = steps.map((step) => stepRows(step, bar(step, start, length), options));
  const total = el("tr", el("td", "Total"), el("td.wide"), titles.map(() => el("td.spare-1")), el("td.number", stepCost(run)), el("td"));
  const kinds = Object.keys(KINDS).filter((kind) => steps.some((step) => step.kind === kind));
  const names = { model: "call", tool: "tool call", agent: "sub-agent" };
  return [
    scrollBox(
      "waterfall",
      el("table.waterfall", { "aria-label": "Steps" }, el("thead", head), el("tbody", rows), "inclusive_cost_usd" in run && el("tfoot", total)),
    ),
    el(
      "ul.legend",
      kinds.map((kind) => el("li", swatch(KINDS[kind]), names[kind] ?? kind)),
    ),
    steps.some((step) => step.inferred && step.end_time != null) &&
      note("A hatched bar is the gap between two model calls: the tool took that long at most."),
    steps.some((step) => step.depth) && note("A step's cost includes the steps that are indented under it."),
  ];
}
