// One run: why it failed, its tree of agents and steps, and how its context grew.

import { changed, here, to, toAgent, toCall, toRun, toSession, toUser } from "../address.js";
import { get } from "../api.js";
import { second } from "../clock.js";
import { costTile, gapsNote, reasonOf, tokensTile } from "../columns.js";
import { contextChart } from "../context.js";
import { el } from "../dom.js";
import { bounded, count, duration, exact, marked, money, shortId, signIfMany, text } from "../format.js";
import { badge, card, dotted, excerpt, facts, link, tile, tiles } from "../parts.js";
import { waterfall } from "../waterfall.js";
import { heading } from "./frame.js";

const openedSteps = () => (here().query.open ?? "").split(",").filter(Boolean).map(decodeURIComponent);

function rememberOpen(id, isOpen) {
  const ids = [...openedSteps().filter((other) => other !== id), ...(isOpen ? [id] : [])];
  history.replaceState(history.state, "", changed({ open: ids.map(encodeURIComponent).join(",") }));
}

/** With sub-agents, the tiles have the whole tree's figures, as the steps do. */
function summary(row, steps) {
  const hasBelow = steps.some((step) => step.kind === "agent");
  const [calls, tools] = ["model", "tool"].map((kind) => steps.filter((step) => step.kind === kind));
  const many = (among, status) => among.filter((step) => step.status === status).length;
  const unsure = signIfMany(tools.filter((step) => step.outcome_unknown).length, tools.length);
  const inAll = (label, show, field, own) => {
    const sign = row[`${field.replace("_usd", "")}_partial`] ? "≥" : "";
    return tile(label, bounded(sign, show, row[field]), `with sub-agents · its own: ${show(own)}`);
  };
  return tiles(
    hasBelow ? inAll("Cost", money, "inclusive_cost_usd", row.cost_usd) : costTile(row),
    hasBelow ? inAll("Tokens", count, "inclusive_tokens", row.total_tokens) : tokensTile(row),
    tile("Time", row.total_time == null ? "incomplete" : duration(row.total_time), row.ttft != null && `first output after ${duration(row.ttft)}`),
    tile("Calls", exact(calls.length), dotted(hasBelow && `its own: ${exact(row.calls)}`, many(calls, "error") && `${many(calls, "error")} failed`)),
    tile(
      "Tool calls",
      exact(tools.length),
      dotted(tools.length && `failed: ${marked(unsure, exact, many(tools, "error"))}`, many(tools, "blocked") && `${many(tools, "blocked")} blocked`),
    ),
  );
}

function whyItFailed(row) {
  const { cause } = row;
  if (row.status !== "Failed" || !(cause || reasonOf(row))) return null;
  const noun = { model: "call to", tool: "tool", agent: "sub-agent" }[cause?.kind] ?? "step";
  const href = cause && { model: toCall, agent: toRun }[cause.kind]?.(cause.id);
  const place = cause && `the ${noun} ${text(cause.name)}`;
  const reason = (cause && (cause.blocked_reason ?? reasonOf(cause))) ?? reasonOf(row);
  return el(
    "p.notice.failure",
    "Failed: ",
    el("b", text(reason)),
    cause && [", in ", href ? link(href, place) : place, cause.run_id !== row.run_id && ` of ${text(cause.agent_id)}`],
    row.error && row.error !== reason && `. The run ended with ${text(row.error)}`,
    ".",
  );
}

export const tagLinks = (tags, view) =>
  Object.keys(tags ?? {}).length > 0 &&
  el("span", Object.entries(tags).map(([name, value]) => [link(to([view], { tag: `${name}=${value}` }), text(`${name}=${value}`)), " "]));

export async function run({ path: [, id] }) {
  const row = await get("dashboard/run", { id });
  const title = `Run ${shortId(row.run_id)}`;
  const crumbs = [
    ["Runs", to(["runs"])],
    row.session_id && [`Session ${shortId(row.session_id)}`, toSession(row.session_id)],
    row.parent_run_id && [`Run ${shortId(row.parent_run_id)}`, toRun(row.parent_run_id)],
  ];
  const steps = waterfall(row, { opened: openedSteps(), onOpen: rememberOpen, addressOfRun: toRun, addressOfCall: toCall });
  const content = [
    heading(title, { crumbs, beside: badge(row.status) }),
    whyItFailed(row),
    summary(row, row.progress),
    gapsNote(row),
    facts({
      Agent: row.agent_id != null && link(toAgent(row.agent_id), text(row.agent_id)),
      Version: row.agent_version,
      User: row.user_id != null && link(toUser(row.user_id), text(row.user_id)),
      Started: second(row.start_time),
      Code: row.code_version?.replace(/^([0-9a-f]{12})[0-9a-f]{28,}$/, "$1"),
      Service: row.service && dotted(row.service, row.environment),
      Tags: tagLinks(row.tags, "runs"),
      Id: row.run_id + (row.inferred ? " (inferred)" : ""),
      Trace: row.trace_id,
    }),
    excerpt(row.input_message_truncated ? "Input (cut short)" : "Input", row.input_message),
    card("Steps", null, steps),
    row.context.length > 1 && card("How the context grew", null, contextChart(row.context, (call) => location.assign(toCall(call)))),
  ];
  const isStillGoing = (step) => step.kind === "agent" && step.status == null;
  return { title, content, isFinal: row.status !== "Incomplete" && !row.progress.some(isStillGoing) };
}
