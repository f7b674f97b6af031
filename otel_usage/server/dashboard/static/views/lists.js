// Calls, runs, sessions and users, over all agents. Each leads to the others.

import { to, toCall, toRun, toSession, toUser } from "../address.js";
import { AGENT, COST, RUN, SESSION, TOKENS, USER, failures, nobody, numbers, reasonOf, signIf, took, when } from "../columns.js";
import { el } from "../dom.js";
import { shortId, signIfMany, text } from "../format.js";
import { badge } from "../parts.js";
import { unseenHeading } from "./frame.js";
import { listing } from "./listing.js";

const WITH_SUB_AGENTS = "Its own, and that of all the runs below it";
const OF_SINGLE_CALLS = ["provider", "backend", "model", "key", "operation", "step", "call_site", "tool", "server"];

const ifAny = (rows, column) => rows.some((row) => row[column.field] != null) && column;
const ending = (row) => [badge(row.status), reasonOf(row) != null && el("span.aside", text(reasonOf(row)))];

const CALLS = {
  report: "calls",
  noun: "call",
  orders: { started_at: "Newest", cost_usd: "Cost", total_tokens: "Tokens", latency_ms: "Time", "error:asc": "Errors" },
  columns: (rows) => [
    when("Started", "started_at", { href: (row) => toCall(row.request_id) }),
    { title: "Model", field: "model", alarm: (row) => row.status === "error" },
    { ...COST, bar: true, mark: (row) => (row.unpriced || row.usage_unknown ? "≥" : "") },
    { title: "Status", field: "error", cell: ending, spare: 1 },
    numbers("Tokens in", "input_tokens", { mark: signIf("usage_unknown", "≥"), spare: 1 }),
    numbers("Out", "output_tokens", { mark: signIf("usage_unknown", "≥"), spare: 1 }),
    took("Time", "latency_ms", { spare: 1 }),
    ifAny(rows, { ...AGENT, spare: 1 }),
    ifAny(rows, { ...USER, spare: 2 }),
    ifAny(rows, { ...RUN, spare: 2 }),
    ifAny(rows, { ...SESSION, spare: 2 }),
  ],
};

function wholeRuns(_, { filters }) {
  const isPartial = OF_SINGLE_CALLS.some((name) => name in filters);
  return isPartial && "A run with a call that matches the filters counts whole, with all its other calls.";
}

const hasSubAgents = (row) => row.inclusive_tokens !== row.total_tokens || row.inclusive_cost_usd !== row.cost_usd;

export const RUNS = {
  report: "runs",
  noun: "run",
  orders: { start_time: "Newest", inclusive_cost_usd: "Cost", inclusive_tokens: "Tokens", total_time: "Time", "status:asc": "Errors" },
  columns: (rows) => [
    {
      title: "Run",
      field: "run_id",
      cell: (row) => [
        el("code", shortId(row.run_id)),
        row.parent_run_id && el("span.aside", "sub-agent"),
        row.input_message && el("span.aside.spare-1", text(row.input_message.slice(0, 60).replace(/\s+/g, " "))),
      ],
      href: (row) => toRun(row.run_id),
    },
    {
      ...COST,
      field: "inclusive_cost_usd",
      mark: signIf("inclusive_cost_partial", "≥"),
      hint: WITH_SUB_AGENTS,
      bar: true,
    },
    rows.some(hasSubAgents) && { ...COST, title: "Own cost", hint: "Without its sub-agents", spare: 1 },
    { title: "Status", field: "status", cell: ending },
    { ...AGENT, spare: 1 },
    when("Started", "start_time", { spare: 1 }),
    took("Time", "total_time", { spare: 1 }),
    numbers("Tokens", "inclusive_tokens", { mark: signIf("inclusive_tokens_partial", "≥"), hint: WITH_SUB_AGENTS, spare: 1 }),
    numbers("Calls", "calls", { spare: 2 }),
    numbers("Tool calls", "tool_call_count", { spare: 2 }),
    ifAny(rows, { ...USER, spare: 2 }),
    ifAny(rows, { ...SESSION, spare: 2 }),
  ],
  remark: (rows, address) =>
    [rows.some(hasSubAgents) && "Cost and tokens include sub-agents, which are listed too. Own costs add up.", wholeRuns(rows, address)]
      .filter(Boolean)
      .join(" "),
};

const ofSession = (view, more) => (row) => row.session_id != null && to([view], { session: row.session_id, ...more });

export const SESSIONS = {
  report: "sessions",
  noun: "session",
  orders: { start_time: "Newest", cost_usd: "Cost", total_tokens: "Tokens", session_duration: "Time", run_error_count: "Errors" },
  columns: (rows) => [
    {
      title: "Session",
      field: "session_id",
      cell: (row) =>
        row.session_id == null ? nobody("session") : [el("code", shortId(row.session_id)), row.partial && el("span.aside", "partial")],
      href: (row) => row.session_id != null && toSession(row.session_id),
    },
    { ...COST, bar: true },
    numbers("Runs", "session_run_count", { link: ofSession("runs") }),
    failures("Failed", "run_error_count", { link: ofSession("runs", { status: "error" }) }),
    numbers("Calls", "calls", { link: ofSession("calls"), spare: 1 }),
    { ...TOKENS, spare: 1 },
    when("Started", "start_time", { spare: 1 }),
    took("Length", "session_duration", { mark: signIf("incomplete_runs", "≥"), spare: 1 }),
    failures("Failed tools", "tool_fail_count", {
      mark: (row) => signIfMany(row.tool_outcome_unknown_count, row.tool_call_count),
      spare: 2,
    }),
    { ...AGENT, title: "First agent", spare: 2 },
    ifAny(rows, { ...USER, spare: 2 }),
  ],
  remark: (_, { filters }) =>
    Object.keys(filters).some((name) => !["user", "session", "conversation"].includes(name)) &&
    "A row has only its session's runs that match the filters. Open it for the whole session.",
};

const ofUser = (view, more) => (row) => row.user_id != null && to([view], { user: row.user_id, ...more });

const USERS = {
  report: "users",
  noun: "user",
  orders: { cost_usd: "Cost", total_tokens: "Tokens", last_used: "Newest", errors: "Errors" },
  columns: () => [
    {
      title: "User",
      field: "user_id",
      cell: (row) => (row.user_id == null ? nobody("user") : null),
      href: (row) => row.user_id != null && toUser(row.user_id),
    },
    { ...COST, bar: true, link: ofUser("cost") },
    numbers("Sessions", "sessions", { link: ofUser("sessions"), spare: 1 }),
    numbers("Runs", "runs", { link: ofUser("runs"), spare: 1 }),
    failures("Failed runs", "failed_runs", { link: ofUser("runs", { status: "error" }), spare: 2 }),
    numbers("Calls", "calls", { link: ofUser("calls") }),
    failures("Failed calls", "errors", { link: ofUser("calls", { status: "error" }), spare: 1 }),
    { ...TOKENS, spare: 1 },
    when("Last used", "last_used", { spare: 2 }),
  ],
  remark: (rows) =>
    rows.every((row) => row.user_id == null) && 'No call here names a user. Wrap them in otel_usage.session(user_id="…").',
};

const view = (title, list) => async (address) => ({ title, content: [unseenHeading(title), await listing(list, address)] });

export const calls = view("Calls", CALLS);
export const runs = view("Runs", RUNS);
export const sessions = view("Sessions", SESSIONS);
export const users = view("Users", USERS);
