// Cost by any dimension, beside the period before, and why the two differ.

import { FILTERS, changed, only, to } from "../address.js";
import { get, read } from "../api.js";
import { fromWall, millis } from "../clock.js";
import { COST, costTile, gapsNote, gapsOf, nobody, numbers } from "../columns.js";
import { el } from "../dom.js";
import { UNKNOWN, atLeast, bounded, costAtLeast, exact, money, share, signed, text } from "../format.js";
import { card, link, note, notice, tile, tiles } from "../parts.js";
import { between, nameOf, partOf } from "../range.js";
import { slot } from "../slot.js";
import { sortingOf, table } from "../table.js";
import { timeChart } from "../timechart.js";
import { narrowing, nothingYet, unseenHeading } from "./frame.js";
import { csvButton, menu } from "./inputs.js";
import { CHARGES, legendEntry } from "./overview.js";
import { budgetsCard, cacheCard, unmeteredCard, wasteCard } from "./savings.js";

const DIMENSIONS = (
  "model agent user session step call_site service environment provider backend key agent_version " +
  "code_version token_type day week month"
).split(" ");
const PERIODS = ["day", "week", "month"];
const [FIRST_ROWS, MOST_ROWS, CARD_ROWS] = [12, 500, 8];
const FEWEST_DAYS = 3;
const DAY = 86_400_000;

const words = (dimension) => (dimension.startsWith("tag:") ? dimension.slice(4) : dimension.replace("_", " "));
const capital = (phrase) => phrase[0].toUpperCase() + phrase.slice(1);

/** The parameters that leave only this value of a dimension, or null if no filter can. */
function narrowedTo(dimension, value, { range }) {
  if (value == null) return null;
  if (dimension.startsWith("tag:")) return only("tag", `${dimension.slice(4)}=${value}`);
  if (!PERIODS.includes(dimension)) return Object.hasOwn(FILTERS, dimension) ? { [dimension]: value } : null;
  const start = new Date(value);
  const end = dimension === "month" ? new Date(start).setUTCMonth(start.getUTCMonth() + 1) : +start + (dimension === "week" ? 7 : 1) * DAY;
  return partOf(range, fromWall(+start), fromWall(end));
}

function summary({ total, previous, month }) {
  const before = previous && (previous.total ? bounded(costAtLeast(previous.total), money, previous.total.cost_usd) : "no calls");
  const earlier = previous && between(millis(previous.since), millis(previous.until));
  const estimate = month?.estimated_month_usd;
  return tiles(
    total ? costTile(total, to(["calls"], { sort: "cost_usd" })) : tile("Cost", "no calls", ""),
    previous && [
      tile("The period before", before, nameOf(earlier), changed(earlier)),
      tile("Change", bounded("", signed(money), previous.change_usd), previous.change_rate != null && signed(share)(previous.change_rate)),
    ],
    month && tile("This month so far", bounded(costAtLeast(month), money, month.cost_usd), "", changed({ window: "month" })),
    month && tile("By the month's end", bounded("~", money, estimate), estimate == null ? "it takes a day of priced calls" : "at the pace so far"),
  );
}

function columnsOf({ columns, previous, total }, address) {
  const dimensions = Object.entries(columns);
  function narrowed(row) {
    const parts = dimensions.map(([dimension, field]) => narrowedTo(dimension, row[field], address));
    const tags = new Set(parts.flatMap((part) => part?.tag ?? []));
    return parts.every(Boolean) && Object.assign({}, ...parts, tags.size ? { tag: [...tags] } : {});
  }
  const names = dimensions.map(([dimension, field], at) => ({
    title: capital(text(words(dimension))),
    field,
    cell: (row) => (row[field] == null ? nobody(text(words(dimension))) : null),
    href: (row) => at === 0 && narrowed(row) && changed(narrowed(row)),
  }));
  const earlier = (row) => Object.fromEntries(Object.entries(row).flatMap(([name, value]) => (name.startsWith("previous_") ? [[name.slice(9), value]] : [])));
  return [
    ...names,
    { ...COST, bar: true },
    total?.cost_usd > 0 && { title: "Share", field: "cost_usd", show: (value) => share(value / total.cost_usd), isUnsorted: true, spare: 2 },
    previous && { title: "Before", field: "previous_cost_usd", show: money, mark: (row) => costAtLeast(earlier(row)), spare: 1 },
    previous && { title: "Change", field: "change_usd", show: signed(money) },
    numbers("Calls", "calls", { link: (row) => narrowed(row) && to(["calls"], { ...narrowed(row), sort: "cost_usd" }), spare: 1 }),
    numbers("Tokens in", "input_tokens", { mark: atLeast, spare: 1 }),
    numbers("Out", "output_tokens", { mark: atLeast, spare: 2 }),
  ].filter(Boolean);
}

function groups(found, address, tags, sorting) {
  const [first, second] = Object.keys(found.columns);
  const offered = [...new Set([...DIMENSIONS, ...tags.map((name) => `tag:${name}`), first, second ?? first])];
  const options = (start, but) => Object.fromEntries(offered.filter((each) => each !== but).map((each) => [each, `${start} ${each.startsWith("tag:") ? "tag " : ""}${words(each)}`]));
  const by = (...dimensions) => changed({ by: dimensions.filter(Boolean).join(","), sort: null, all: null });
  const isWhole = address.query.all === "rows";
  const more = isWhole ? `The first ${MOST_ROWS} rows. The CSV has all.` : link(changed({ all: "rows" }), "Show more rows");
  return card(
    `By ${text(Object.keys(found.columns).map(words).join(" and "))}`,
    [
      menu("Group by", options("By"), first, (value) => by(value, second !== value && second)),
      menu("Then by", { "": "Then by…", ...options("then", first) }, second, (value) => by(first, value)),
      csvButton("cost", address, { by: address.query.by, sort: address.query.sort && sorting.forServer }),
    ],
    table("Cost", columnsOf(found, address), found.rows, sorting),
    found.is_cut && note(more),
    !("token_type" in found.columns) && found.rows.some((row) => row.cost_usd > 0 && !row.calls) && note(CHARGES),
  );
}

function daily({ names, days, parts }, dimension, address) {
  if (days.length < FEWEST_DAYS) return null;
  const partOfDay = new Map(parts.map((row) => [JSON.stringify([row.day, row.name]), row]));
  const rowsOf = (name) => days.map(({ day }) => partOfDay.get(JSON.stringify([day, name])));
  const entry = legendEntry(address.query, (name) => narrowedTo(dimension, name, address) && changed(narrowedTo(dimension, name, address)));
  const series = names.map((name, at) => ({
    name: text(name),
    colour: `series-${at + 1}`,
    values: rowsOf(name).map((row) => row?.cost_usd ?? null),
    ...entry(name),
  }));
  const rest = days.map((day, at) => series.reduce((left, { values }) => left - (values[at] ?? 0), day.cost_usd ?? 0));
  const values = rest.map((left) => (left > 1e-9 ? left : null));
  if (!names.length) series.push({ name: "cost", colour: "series-1", values });
  else if (values.some(Boolean)) series.push({ name: "other", colour: "series-other", values, ...entry(null) });
  const explain = (at) => [
    ...series.filter((each) => names.length && each.values[at] != null).map((each) => [each.colour, each.name, money(each.values[at])]),
    [null, "All", bounded(costAtLeast(days[at]), money, days[at].cost_usd)],
  ];
  const unknown = [...days.keys()].filter((at) => days[at].cost_usd == null);
  const frame = { starts: days.map((day) => day.start), width: DAY, zoned: true, unit: "money" };
  return card(names.length ? `By day and ${text(words(dimension))}` : "By day", null, timeChart({ label: "Cost by day", ...frame, series, explain, unknown, ...narrowing(address) }));
}

const FACTORS = {
  runs: exact,
  "calls per run": (calls) => calls?.toFixed(2) ?? UNKNOWN,
  "tokens per call": exact,
  "cache hits": share,
};

function causes({ rows, before, after, why_not: reason }) {
  if (reason) return card("Why it changed", null, note(text(reason)));
  if (!before.total) return card("Why it changed", null, note("The period before had no calls, so all of this cost is new."));
  const [whole, ...rest] = rows;
  // Each part is rounded as a difference of rounded sums, so that they add up as they are shown.
  const places = Math.max(whole.before, whole.after) >= 1 ? 2 : 4;
  const round = (value) => Number(value.toFixed(places));
  const dollars = (value) => `$${value.toLocaleString("en-US", { minimumFractionDigits: places, maximumFractionDigits: places })}`;
  let reached = whole.before;
  const factors = rest
    .filter((row) => row.kind === "factor")
    .map((row) => ({ ...row, change_usd: round(-round(reached) + round((reached += row.change_usd))) }));
  const side = (title, field, cell) => ({ title, field, show: dollars, cell, spare: 1 });
  const measure = (field) => (row) => FACTORS[row.name]?.(row[field]) ?? "";
  const change = { title: "Change", field: "change_usd", show: signed(dollars), bar: "signed" };
  const mover = {
    title: "Moved most",
    field: "name",
    cell: (row) => [el("span.muted", `${row.kind} `), text(row.name)],
    href: (row) => changed({ [row.kind]: row.name }),
  };
  const movers = rest.filter((row) => row.kind !== "factor");
  const gaps = Object.entries({ "The period before": before, "This one": after }).map(
    ([name, { total }]) => total && gapsOf(total) && `${name} leaves out the cost of ${gapsOf(total)}. `,
  );
  return card(
    "Why it changed",
    null,
    el(
      ".pair.even",
      table("Causes", [{ title: "Because of", field: "name" }, side("Before", "before", measure("before")), side("Now", "after", measure("after")), change], factors),
      movers.length > 0 && table("Moved most", [mover, side("Before", "before"), side("Now", "after"), change], movers),
    ),
    note("The causes add up to the change. ", gaps.filter(Boolean)),
  );
}

export async function cost(address) {
  const { query } = address;
  const by = query.by ?? "model";
  const isPeriod = PERIODS.includes(by.split(",")[0]);
  const sorting = sortingOf(query.sort ?? (isPeriod ? `${by.split(",")[0]}:asc` : "cost_usd"), (sort) => changed({ sort }));
  const sort = query.sort && sorting.forServer;
  const [found, tags] = await Promise.all([
    read("cost", address, { by, sort, top: query.all === "rows" ? MOST_ROWS : FIRST_ROWS }),
    read("values", address, { by: "tag" }),
  ]);
  const start = [unseenHeading("Cost"), found.warnings.map((each) => notice(text(each)))];
  const budgets = slot("Budgets", get("dashboard/budgets"), (limits) => budgetsCard(limits, address));
  if (!found.rows.length) return { title: "Cost", content: [start, await nothingYet("calls", address, found.everything), found.everything && budgets] };
  const report = (name, more) => read(`reports/${name}`, address, { size: CARD_ROWS, ...more });
  const dimension = Object.keys(found.columns).find((each) => !PERIODS.includes(each));
  const content = [
    start,
    summary(found),
    found.total && gapsNote(found.total),
    slot("Cost by day", read("cost-by-day", address, { by }), (days) => daily(days, dimension, address)),
    groups(found, address, tags.values, sorting),
    found.previous && slot("Why it changed", read("change", address), causes),
    el(".pair.even", slot("Prompt cache", report("cache"), cacheCard), slot("Waste", report("waste"), wasteCard)),
    budgets,
    found.total?.unmetered_requests > 0 && slot("Unmetered", report("unmetered"), ({ entries }) => unmeteredCard(entries, found.total)),
  ];
  return { title: "Cost", content };
}
