// The Cost view's cards on what could be saved, what is capped, and what is not counted.

import { changed, to, toRun } from "../address.js";
import { minute } from "../clock.js";
import { COST, nobody, numbers, when } from "../columns.js";
import { el } from "../dom.js";
import { counted, exact, money, share, shortId, text } from "../format.js";
import { card, link, note } from "../parts.js";
import { table } from "../table.js";

const FIRST_BUDGETS = 6;
const WASTE = {
  retried: ["Retried", "Attempts that were sent again"],
  failed: ["Failed", "Calls that ended in an error", () => to(["calls"], { status: "error", sort: "cost_usd" })],
  abandoned: ["Cancelled", "Calls that the app stopped", () => to(["calls"], { status: "cancelled", sort: "cost_usd" })],
  truncated: ["Cut off", "Answers that reached their token limit"],
  in_failed_run: ["In a failed run", "Other calls of runs that failed", () => to(["runs"], { status: "error", sort: "cost_usd" })],
};

const firstOf = ({ entries, total_count: total }, command) =>
  total > entries.length && note(`The first ${entries.length} of ${exact(total)} rows. otel-usage report ${command} --top 0 lists all.`);

export function cacheCard(found) {
  const rows = found.entries;
  if (!rows.some((row) => row.cache_read_tokens != null)) return card("Prompt cache", null, note("No provider reported tokens read from its cache."));
  const columns = [
    { title: "Model", field: "model", href: (row) => row.model != null && changed({ model: row.model }) },
    numbers("Tokens in", "input_tokens", { spare: 1 }),
    { title: "From cache", field: "hit_rate", show: share },
    { title: "Saved", field: "saved_usd", show: money },
    rows.some((row) => row.write_premium_usd) && {
      title: "Write premium",
      field: "write_premium_usd",
      show: money,
      hint: "What writing to the cache cost beyond plain input",
      spare: 2,
    },
    rows.some((row) => row.unstable_runs) &&
      numbers("Unstable runs", "unstable_runs", {
        hint: "Runs whose system prompt or tools changed from call to call, which defeats the cache. Opens the worst",
        link: (row) => toRun(row.unstable_run_ids[0]),
        spare: 1,
      }),
  ];
  return card("Prompt cache", null, table("Prompt cache", columns.filter(Boolean), rows), firstOf(found, "cache"));
}

export function wasteCard(found) {
  if (!found.total_count) return card("Waste", null, note("No call failed, was retried or cut off, or went round in a loop."));
  const kind = {
    title: "Kind",
    field: "kind",
    cell: (row) =>
      row.kind === "loop"
        ? ["Loop ", el("span.aside", `${text(row.tool_name)} ${exact(row.repeats)} times in run ${shortId(row.loop_run_id)}`)]
        : el("span", { title: WASTE[row.kind]?.[1] }, WASTE[row.kind]?.[0] ?? text(row.kind)),
    href: (row) => (row.kind === "loop" ? toRun(row.loop_run_id) : WASTE[row.kind]?.[2]?.()),
  };
  return card("Waste", null, table("Waste", [kind, numbers("Calls", "calls"), { ...COST, bar: true }], found.entries), firstOf(found, "waste"));
}

export function budgetsCard({ rows: all, total_count: total, why_not: reason }, { query }) {
  const rows = query.all === "budgets" ? all : all.slice(0, FIRST_BUDGETS);
  if (!rows.length) return card("Budgets", null, note(reason ?? "There are no shared budgets. Set one like OTEL_USAGE_BUDGET=user/day:5usd."));
  const amount = (title, field, spare) => ({
    title,
    field,
    show: exact,
    cell: (row) => (row.unit === "usd" ? money(row[field]) : counted(row[field], row.unit.slice(0, -1))),
    spare,
  });
  const narrowed = ({ scope, value }) =>
    value && changed(scope.startsWith("tag.") ? { tag: `${scope.slice(4)}=${value}` } : { [scope]: value });
  const columns = [
    { title: "Budget", field: "budget", href: narrowed },
    { title: "Used", field: "used_share", show: share, bar: true, full: 1, alarm: (row) => row.state !== "ok" },
    amount("Spent", "spent"),
    amount("Limit", "limit", 1),
    { title: "State", field: "state", alarm: (row) => row.state !== "ok", spare: 1 },
    { title: "Resets", field: "resets_at", show: minute, left: true, spare: 2 },
  ];
  return card(
    "Budgets",
    null,
    table("Budgets", columns, rows),
    note(
      "Each in its current period, whatever the range and filters.",
      total > rows.length && ` The ${rows.length} most used of ${exact(total)}. `,
      all.length > rows.length && link(changed({ all: "budgets" }), "Show more"),
    ),
  );
}

const UNMETERED = [
  { title: "What", field: "endpoint", cell: (row) => ((row.batch_id ?? row.endpoint) == null ? nobody("endpoint") : text(row.batch_id ?? row.endpoint)) },
  { title: "Reason", field: "reason", spare: 1 },
  { title: "Backend", field: "backend", spare: 1 },
  numbers("Requests", "unmetered_requests"),
  when("Last seen", "last_seen", { spare: 1 }),
];

export function unmeteredCard(rows, total) {
  if (!rows.length) return null;
  const remedies = new Map(rows.map((row) => [row.reason, row.remedy]));
  const more = rows.reduce((left, row) => left - row.unmetered_requests, total.unmetered_requests);
  return card("Unmetered", null, [
    table("Unmetered", UNMETERED, rows),
    more > 0 && note(`And ${exact(more)} more: otel-usage report unmetered`),
    [...remedies].map(([reason, remedy]) => note(`${text(reason)}: ${remedy}`)),
  ]);
}
