// The top tools, their calls over time, and the tokens that their results take up.

import { changed, choice, to } from "../address.js";
import { read } from "../api.js";
import { FAILED_TOOLS, failures, numbers, signIf, took, when } from "../columns.js";
import { el } from "../dom.js";
import { bounded, count, counted, duration, exact, marked, money, share, signIfMany, size, text } from "../format.js";
import { card, dotted, link, note, segmented, tile, tiles } from "../parts.js";
import { slot } from "../slot.js";
import { sortingOf, table } from "../table.js";
import { timeChart } from "../timechart.js";
import { narrowing, nothing, unseenHeading } from "./frame.js";
import { csvButton } from "./inputs.js";

/** What the store ranks by while it sums up the rest as "other", and the column of each. */
const RANKINGS = { calls: "calls", errors: "errors", error_rate: "error_rate", p95: "p95_ms", resp_bytes: "total_resp_bytes" };
const TOPS = { 10: "Top 10", 20: "20", 50: "50", 100: "100" };
const [FIRST_SINKS, MOST_SINKS] = [10, 1000];

const unsized = (row) => signIfMany(row.calls - row.sized_calls, row.calls);
const unsure = (row) => signIfMany(row.outcome_unknown, row.calls);
const inferred = signIf("durations_inferred", "≤");
const estimate = () => "~";

const isOneTool = (row) => !row.tools_folded && row.tool_name != null;
const filtersOf = (row) => ({ server: row.server_name, tool: row.tool_name });
const itsCalls = (more) => (row) => isOneTool(row) && to(["activity"], { ...filtersOf(row), ...more });
/** With its server, on any screen: two servers may have tools of one name. */
const toolName = (row) => [el("span", text(row.tool_name)), row.server_name != null && el("span.aside", " ", text(row.server_name))];

const TOOLS = [
  {
    title: "Tool",
    field: "tool_name",
    cell: (row) => (row.tools_folded ? el("i", `other (${counted(row.tools_folded, "tool")})`) : toolName(row)),
    href: (row) => isOneTool(row) && changed(filtersOf(row)),
  },
  numbers("Calls", "calls", { link: itsCalls() }),
  failures("Failed", "errors", { mark: unsure, link: itsCalls(FAILED_TOOLS) }),
  { title: "Rate", field: "error_rate", show: share, mark: unsure, hint: "Failed calls, as a share of all", spare: 1 },
  numbers("Blocked", "blocked", { link: itsCalls({ status: "blocked" }), spare: 2 }),
  took("p50", "p50_ms", { mark: inferred, spare: 1 }),
  took("p95", "p95_ms", { mark: inferred, link: itsCalls({ sort: "duration_ms" }) }),
  { title: "Result size", field: "total_resp_bytes", show: size, mark: unsized, link: itsCalls({ sort: "response_bytes" }), spare: 1 },
  { title: "Mean result", field: "avg_resp_bytes", show: size, spare: 2 },
  when("Last used", "last_used", { spare: 2 }),
];

const SINKS = [
  {
    title: "Tool",
    field: "tool_name",
    cell: (row) => (row.kind === "definitions" ? el("i", "tool definitions") : toolName(row)),
    href: itsCalls({ sort: "response_bytes" }),
  },
  numbers("Tokens", "estimated_tokens", { mark: estimate, bar: true }),
  { title: "Cost", field: "estimated_cost_usd", show: money, mark: estimate },
  { title: "Of all input", field: "estimated_share_of_input", show: share, mark: estimate, spare: 1 },
  numbers("Times resent", "times_resent", { spare: 1 }),
  { title: "Sent", field: "sent_bytes", show: size, spare: 1 },
];

function summary({ total, tokens_saved_declared: saved }) {
  const ranked = (field) => bounded(inferred(total), duration, total[field]);
  const failed = dotted(
    total.errors > 0 && `${share(total.error_rate)} of calls`,
    total.outcome_unknown && `${exact(total.outcome_unknown)} with unknown outcome`,
  );
  const kinds = dotted(counted(total.tools_folded, "tool"), total.blocked && `${exact(total.blocked)} blocked`);
  return tiles(
    tile("Tool calls", exact(total.calls), kinds, to(["activity"], { type: "tool_call" })),
    tile("Failed", marked(unsure(total), exact, total.errors), failed, to(["activity"], FAILED_TOOLS)),
    tile("Duration", [ranked("p50_ms"), el("small", "p50")], `${ranked("p95_ms")} p95`, to(["activity"], { sort: "duration_ms" })),
    tile("Result size", bounded(unsized(total), size, total.total_resp_bytes), "in bytes, not billed tokens", to(["activity"], { sort: "response_bytes" })),
    saved > 0 && tile("Tokens saved", count(saved), "as the app declared"),
  );
}

function charts({ timeline, bucket_ms: width }, address) {
  const starts = timeline.map((bucket) => bucket.start);
  const values = (field) => timeline.map((bucket) => bucket[field]);
  const explain = (at) => [
    [null, "Calls", count(timeline[at].calls)],
    [null, "Failed", count(timeline[at].errors)],
    [null, "Result size", size(timeline[at].total_resp_bytes)],
  ];
  const chart = (label, unit, series, more) =>
    card(label, null, timeChart({ label, starts, width, zoned: true, unit, series, explain, ...narrowing(address), ...more }));
  const calls = [
    { name: "calls", colour: "series-2", values: values("calls") },
    { name: "of which failed", colour: "bad", values: values("errors"), href: changed(FAILED_TOOLS) },
  ];
  const bytes = values("total_resp_bytes");
  const unknown = [...bytes.keys()].filter((at) => bytes[at] == null);
  return el(
    ".pair.even",
    chart("Tool calls", "count", calls, { overlaid: true }),
    chart("Result size", "size", [{ name: "bytes", colour: "series-1", values: bytes }], { unknown }),
  );
}

function ranking(rows, address, sort, top) {
  const rankedBy = (column) => Object.keys(RANKINGS).find((name) => RANKINGS[name] === column.field);
  const sorting = { field: RANKINGS[sort], addressOf: (column) => rankedBy(column) && changed({ sort: rankedBy(column) }) };
  const columns = TOOLS.map((column) => (column.field === sorting.field ? { ...column, bar: true } : column));
  return card(
    "Top tools",
    [segmented("How many", TOPS, top, (value) => changed({ top: value })), csvButton("reports/tools", address, { sort })],
    table("Top tools", columns, rows.map((row) => ({ ...row, isRest: row.tools_folded > 0 })), sorting),
  );
}

function sinks({ entries: rows, total_count: total }, sorting) {
  if (!total) return null;
  return card(
    "Token sinks",
    null,
    table("Token sinks", SINKS, rows, sorting),
    note(
      total > rows.length && [`The first ${rows.length} of ${exact(total)}. `, link(changed({ all: "sinks" }), "Show all"), ". "],
      "A result is paid for each time that it is sent again. ~ marks an estimate, at four bytes a token.",
      rows.some((row) => row.unpriced_calls) && " Costs leave out calls whose input has no price.",
    ),
  );
}

export async function tools(address) {
  const { query, filters } = address;
  const [sort, top] = [choice(query.sort, RANKINGS), choice(query.top, TOPS)];
  const found = await read("tool-usage", address, { sort, top });
  const sinkOrder = sortingOf(query.sinks ?? "estimated_tokens", (value) => changed({ sinks: value }));
  // Sinks are measured on model calls, which no filter on tools matches.
  const ofCalls = { ...address, filters: { ...filters, tool: null, server: null } };
  const isChosen = (row) => ["tool", "server"].every((name) => filters[name]?.includes(row[`${name}_name`]) ?? true);
  const isNarrowed = filters.tool || filters.server;
  const request = read("reports/sinks", ofCalls, { sort: sinkOrder.forServer, size: query.all || isNarrowed ? MOST_SINKS : FIRST_SINKS });
  const chosen = (page) => (isNarrowed ? { entries: page.entries.filter(isChosen), total_count: page.entries.filter(isChosen).length } : page);
  const advice = el("p", "A tool appears when its result goes back to a model, when it is called over MCP, or when it is declared with otel_usage.tool.");
  const body = found.total ? [summary(found), charts(found, address), ranking(found.tools, address, sort, top)] : nothing("tool calls", address, advice);
  return { title: "Tools", content: [unseenHeading("Tools"), body, slot("Token sinks", request, (page) => sinks(chosen(page), sinkOrder))] };
}
