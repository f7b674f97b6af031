// All agents, and one agent with its conversations or its runs.

import { changed, choice, pageNumber, to, toAgent, toConversation } from "../address.js";
import { read } from "../api.js";
import { COST, FAILED_TOOLS, STATUS, TOKENS, costTile, failures, gapsNote, nobody, numbers, tokensTile, took, when } from "../columns.js";
import { el } from "../dom.js";
import { bounded, counted, duration, exact, marked, percent, shortId, signIfMany, text } from "../format.js";
import { card, dotted, link, note, pager, segmented, tile, tiles } from "../parts.js";
import { during } from "../range.js";
import { table } from "../table.js";
import { heading, nothing, unseenHeading } from "./frame.js";
import { textBox } from "./inputs.js";
import { PER_PAGE, listing, pastTheEnd } from "./listing.js";
import { RUNS } from "./lists.js";

const LISTS = { conversations: "Conversations", runs: "Runs" };

// Where a tenth of the runs or more are incomplete: from all of those failed, to none.
function succeeded({ total_requests: runs, incomplete_runs: incomplete, failed_runs, run_success_rate }) {
  if (!incomplete || incomplete * 10 < runs || run_success_rate == null) return percent(run_success_rate);
  const known = runs - incomplete - failed_runs;
  return `${Math.floor((100 * known) / runs)}–${Math.ceil((100 * (known + incomplete)) / runs)}%`;
}

const unsure = (row) => signIfMany(row.outcome_unknown, row.tool_call_count);
const its = (view, more) => (row) => row.agent_id != null && to([view], { agent: row.agent_id, ...more });

const AGENTS = {
  report: "agents",
  noun: "agent",
  orders: { cost_usd: "Cost", total_requests: "Runs", total_tokens: "Tokens", p95_execute_duration: "Time", failed_runs: "Errors" },
  columns: () => [
    {
      title: "Agent",
      field: "agent_id",
      cell: (row) => (row.agent_id == null ? nobody("agent") : null),
      href: (row) => row.agent_id != null && toAgent(row.agent_id),
    },
    { ...COST, bar: true, link: its("cost") },
    numbers("Runs", "total_requests", { link: its("runs") }),
    failures("Failed", "failed_runs", { link: its("runs", { status: "error" }) }),
    numbers("Incomplete", "incomplete_runs", { link: its("runs", { status: "incomplete" }), spare: 2 }),
    { title: "Succeeded", field: "run_success_rate", show: percent, cell: succeeded, hint: "Of the runs that ended. A range allows for the incomplete ones.", spare: 2 },
    numbers("Sessions", "total_sessions", { link: its("sessions"), spare: 1 }),
    took("Run p50", "p50_execute_duration", { spare: 1 }),
    took("p95", "p95_execute_duration", { link: its("runs", { sort: "total_time" }), spare: 1 }),
    took("TTFT p50", "p50_ttft_duration", { spare: 2 }),
    failures("Failed tools", "tool_fail_count", { mark: unsure, link: its("activity", FAILED_TOOLS), spare: 1 }),
    { ...TOKENS, spare: 1 },
    when("Last used", "last_used", { spare: 2 }),
  ],
};

export const agents = async (address) => ({ title: "Agents", content: [unseenHeading("Agents"), await listing(AGENTS, address)] });

function summary(row) {
  const rounds = row.avg_session_rounds != null && `${row.avg_session_rounds.toFixed(1)} runs each`;
  const endings = dotted(`${exact(row.failed_runs)} failed`, row.incomplete_runs && `${exact(row.incomplete_runs)} incomplete`);
  return tiles(
    costTile(row, its("cost")(row)),
    tokensTile(row, its("calls", { sort: "total_tokens" })(row)),
    tile("Runs", exact(row.total_requests), dotted(counted(row.total_sessions, "session"), rounds), its("runs")(row)),
    tile("Succeeded", row.run_success_rate == null ? "unknown" : succeeded(row), endings, its("runs", { sort: "status:asc" })(row)),
    tile(
      "Run time",
      [bounded("", duration, row.avg_execute_duration), el("small", "mean")],
      `${duration(row.p95_execute_duration)} p95 · ${duration(row.avg_ttft_duration)} mean TTFT`,
      its("runs", { sort: "total_time" })(row),
    ),
    tile("Tool calls", exact(row.tool_call_count), `failed: ${marked(unsure(row), exact, row.tool_fail_count)}`, its("tools")(row)),
  );
}

const CONVERSATIONS = [
  {
    title: "Conversation",
    field: "title",
    cell: (row) => (row.title ? text(row.title) : el("code", shortId(row.id))),
    href: (row) => toConversation(row.id),
  },
  { ...COST, bar: true },
  STATUS,
  when("Started", "create_time", { spare: 2 }),
  when("Last seen", "last_seen", { spare: 1 }),
  numbers("Sessions", "session_count", { spare: 1 }),
  numbers("Runs", "run_count", { spare: 1 }),
  failures("Failed", "failed_runs", { spare: 1 }),
  { ...TOKENS, spare: 1 },
];

async function conversations(address, switcher) {
  const [{ title }, page] = [address.query, pageNumber(address.query)];
  const { entries: rows, total_count: total } = await read("conversations", address, { title, page, size: PER_PAGE });
  const otherwise = total ? pastTheEnd(total, "conversation") : note(`No conversations match${during(address.range)}.`);
  return card(
    counted(total, "conversation"),
    [textBox("Title", title, (value) => changed({ title: value })), switcher],
    rows.length ? [table("Conversations", CONVERSATIONS, rows), note("A row has this agent's part. Open it for the whole conversation.")] : otherwise,
    pager(page, PER_PAGE, total, (value) => changed({ page: value })),
  );
}

export async function agent(given) {
  const id = given.path[1];
  const address = { ...given, filters: { ...given.filters, agent: [id] } };
  const shown = choice(address.query.list, LISTS);
  const switcher = segmented("List", LISTS, shown, (list) => changed({ list, sort: null }));
  const [{ agents: [row] }, listed] = await Promise.all([
    read("agents", address),
    shown === "runs" ? listing(RUNS, address, switcher) : conversations(address, switcher),
  ]);
  const crumbs = [["Agents", to(["agents"])]];
  if (!row) return { title: id, content: [heading(id, { crumbs }), nothing("runs or calls of this agent", given)] };
  const beside = [row.latest_version && el("span.muted", `version ${text(row.latest_version)}`), link(to([], { agent: id }), "Models and trends")];
  return { title: id, content: [heading(id, { crumbs, beside }), summary(row), gapsNote(row), listed] };
}
