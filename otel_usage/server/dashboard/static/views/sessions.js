// One conversation with its sessions, and one session with its runs: whole, over all their agents.

import { NO_FILTERS, to, toAgent, toConversation, toUser } from "../address.js";
import { get } from "../api.js";
import { second } from "../clock.js";
import { COST, costTile, gapsNote, nobody, numbers, tokensTile } from "../columns.js";
import { atLeast, bounded, counted, duration, exact, marked, money, shortId, signIfMany, text } from "../format.js";
import { badge, card, dotted, facts, link, note, tile, tiles } from "../parts.js";
import { table } from "../table.js";
import { heading } from "./frame.js";
import { listing } from "./listing.js";
import { RUNS, SESSIONS } from "./lists.js";

const AGENTS = [
  {
    title: "Agent",
    field: "agent_id",
    cell: (row) => (row.agent_id == null ? nobody("agent") : null),
    href: (row) => row.agent_id != null && toAgent(row.agent_id),
  },
  { ...COST, bar: true },
  numbers("Calls", "calls"),
  numbers("Tokens in", "input_tokens", { mark: atLeast, spare: 1 }),
  numbers("Out", "output_tokens", { mark: atLeast, spare: 1 }),
];

/** The address within which a list has all of one session or conversation, and nothing else. */
const whole = ({ query }, filters) => ({ query, range: { window: "all" }, filters });
const toAll = (view, filters) => to([view], { ...NO_FILTERS, window: "all", ...filters });

function usageTiles(total, filters) {
  if (!total) return [];
  const isKnown = total.input_tokens != null || total.output_tokens != null;
  return [
    costTile(total, toAll("cost", filters)),
    tokensTile({ ...total, total_tokens: isKnown ? total.input_tokens + total.output_tokens : null }),
    tile("Calls", exact(total.calls), "", toAll("calls", filters)),
  ];
}

export async function conversation(address) {
  const id = address.path.at(-1);
  const filters = { conversation: id };
  const [row, sessions] = await Promise.all([get("dashboard/conversation", { id }), listing(SESSIONS, whole(address, filters))]);
  const title = row.title ?? `Conversation ${shortId(id)}`;
  const content = [
    heading(title, { crumbs: [["Sessions", to(["sessions"])]], beside: badge(row.status) }),
    tiles(
      usageTiles(row.total, filters),
      tile("Runs", exact(row.run_count), dotted(counted(row.session_count, "session"), `${exact(row.failed_runs)} failed`), toAll("runs", filters)),
    ),
    row.total && gapsNote(row.total),
    facts({ Conversation: id, Started: second(row.create_time), "Last seen": second(row.last_seen), Origin: row.origin }),
    sessions,
  ];
  return { title, content };
}

function runTiles(row, filters) {
  const endings = dotted(`${exact(row.run_error_count)} failed`, row.incomplete_runs && `${exact(row.incomplete_runs)} incomplete`);
  const failed = marked(signIfMany(row.tool_outcome_unknown_count, row.tool_call_count), exact, row.tool_fail_count);
  return [
    tile("Runs", exact(row.session_run_count), endings),
    tile("Length", bounded(row.incomplete_runs ? "≥" : "", duration, row.session_duration), `${duration(row.avg_run_execute_duration)} mean run`),
    tile("Tool calls", exact(row.tool_call_count), `failed: ${failed}`, toAll("activity", filters)),
  ];
}

export async function session(address) {
  const id = address.path.at(-1);
  const filters = { session: id };
  const [{ metrics: row, total, agents }, runs] = await Promise.all([
    get("dashboard/session", { id }),
    listing(RUNS, whole(address, filters)),
  ]);
  const title = `Session ${shortId(id)}`;
  const parent = row?.conversation_id !== id && row?.conversation_id;
  const crumbs = [["Sessions", to(["sessions"])], parent && [`Conversation ${shortId(parent)}`, toConversation(parent)]];
  const outside = row && total ? total.calls - row.calls : 0;
  const content = [
    heading(title, { crumbs, beside: !row && link(toAll("activity", filters), "Its activity") }),
    (row || total) && tiles(usageTiles(total, filters), row && runTiles(row, filters)),
    total && gapsNote(total),
    outside > 0 && note(`That includes ${counted(outside, "call")} outside any run. Its runs alone cost ${money(row.cost_usd)}.`),
    facts({
      Id: id + (row?.inferred ? " (inferred)" : ""),
      Started: second(row?.start_time ?? total?.first_used),
      User: row?.user_id != null && link(toUser(row.user_id), text(row.user_id)),
      History: row?.partial && "began before the first call seen",
    }),
    agents.length > 1 && card("By agent", null, table("By agent", AGENTS, agents)),
    row && runs,
  ];
  return { title, content };
}
