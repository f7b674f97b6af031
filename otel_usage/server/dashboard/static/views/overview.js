// Cost, tokens, calls, errors and latency: in all, over time, by model and by agent.

import { changed, choice, to, toCall, toRun } from "../address.js";
import { read } from "../api.js";
import { COST, costTile, failures, gapsNote, nobody, numbers, reasonOf, tokensTile, took, when } from "../columns.js";
import { el } from "../dom.js";
import { atLeast, duration, exact, share, text } from "../format.js";
import { card, dotted, link, note, notice, segmented, swatch, tile, tiles } from "../parts.js";
import { slot } from "../slot.js";
import { sorted, sortingOf, table } from "../table.js";
import { MEASURES, READINGS, TIMINGS, colourOf, timingChart, usageChart } from "../trends.js";
import { findingsCard } from "./findings.js";
import { narrowing, nothingYet, unseenHeading } from "./frame.js";
import { unmeteredCard } from "./savings.js";

const GROUPS = { model: "By model", agent: "By agent" };
const FIRST_ROWS = 6;
const ERROR_ROWS = 8;
const KINDS = { call: "model", run: "agent", tool: "tool" };

const ERRORS = [
  {
    title: "Reason",
    field: "error",
    cell: (row) => [el("span", text(reasonOf(row) ?? row.status)), row.error_code && row.error && el("span.aside.spare-1", " ", text(row.error))],
    href: (row) =>
      to([row.kind === "tool" ? "activity" : `${row.kind}s`], { [KINDS[row.kind]]: row.name, status: row.status }),
  },
  { title: "Of", field: "name", cell: (row) => [el("span.muted", `${KINDS[row.kind]} `), text(row.name)] },
  numbers("Times", "failures", { bar: true }),
  when("Last", "last_seen", {
    link: (row) => (row.last_request_id ? toCall(row.last_request_id) : row.last_run_id && toRun(row.last_run_id)),
    spare: 1,
  }),
];

function summary(total) {
  const spread = (label, measure) => {
    const [p50, p95] = ["p50", "p95"].map((rank) => total[`${rank}_${measure}_ms`]);
    if (p50 == null) return tile(label, "unknown", "");
    return tile(label, [duration(p50), el("small", "p50")], `${duration(p95)} p95`, to(["calls"], { sort: `${measure}_ms` }));
  };
  const ended = ["cancelled", "blocked"].map((how) => total[how] && `${exact(total[how])} ${how}`);
  return tiles(
    costTile(total, to(["cost"])),
    tokensTile(total, to(["calls"], { sort: "total_tokens" })),
    tile("Calls", exact(total.calls), dotted(...ended), to(["calls"])),
    tile("Failed", exact(total.errors), total.calls > 0 && `${share(total.error_rate)} of calls`, to(["calls"], { status: "error" })),
    spread("Latency", "latency"),
    spread("Time to first byte", "ttfb"),
  );
}

function columnsBy(by, { trend, total }) {
  const itsCalls = (more) => (row) => row.name != null && to(["calls"], { [by]: row.name, ...more });
  const name = {
    title: by === "model" ? "Model" : "Agent",
    field: "name",
    cell: (row) => [trend.by === by && swatch(colourOf(trend, row.name)), row.name == null ? nobody(by) : text(row.name)],
    href: (row) => row.name != null && changed({ [by]: row.name }),
  };
  return [
    name,
    { ...COST, bar: true, link: itsCalls({ sort: "cost_usd" }) },
    numbers("Calls", "calls", { link: itsCalls() }),
    failures("Failed", "errors", { link: itsCalls({ status: "error" }) }),
    numbers("Tokens in", "input_tokens", { mark: atLeast, spare: 1 }),
    numbers("Out", "output_tokens", { mark: atLeast, spare: 1 }),
    took("Latency p50", "p50_latency_ms", { spare: 1 }),
    took("p95", "p95_latency_ms", { link: itsCalls({ sort: "latency_ms" }), spare: 1 }),
    took("TTFB p50", "p50_ttfb_ms", { spare: 2 }),
    took("p95", "p95_ttfb_ms", { spare: 2 }),
    total.unknown_usage_calls > 0 && numbers("Unknown usage", "unknown_usage_calls", { hint: "Answered without token counts", spare: 2 }),
    total.unmetered_requests > 0 && numbers("Unmetered", "unmetered_requests", { spare: 2 }),
  ].filter(Boolean);
}

function breakdown(by, found, query, rank) {
  const plural = `${by}s`;
  const sorting = sortingOf(query[plural] ?? rank, (sort) => changed({ [plural]: sort }));
  const rows = sorted(found[plural], sorting);
  const isWhole = query.all === plural;
  const more = isWhole ? "Show fewer" : `Show ${found[`${by}_count`] > rows.length ? "the busiest" : "all"} ${rows.length}`;
  const toggle = { href: changed({ all: isWhole ? null : plural }), "data-key": `all ${plural}` };
  const shown = isWhole ? rows : rows.slice(0, FIRST_ROWS);
  return card(
    GROUPS[by],
    rows.length > FIRST_ROWS && el("a", toggle, more),
    table(GROUPS[by], columnsBy(by, found), shown, sorting),
    shown.some((row) => row.cost_usd > 0 && !row.calls) && note(CHARGES),
  );
}

export const CHARGES = "A row with a cost and no calls is a charge: spend within another model's call, such as an advisor's.";

/** A legend's entry narrows to its series. That of "other", which has no name, hides it. */
export const legendEntry = (query, narrowed) => (name) =>
  name == null
    ? { isHidden: query.other === "off", href: changed({ other: query.other === "off" ? null : "off" }), hint: "Hide or show the rest" }
    : { href: narrowed(name) };

function charts({ trend }, address, measure) {
  const timing = choice(address.query.timing, TIMINGS);
  const entry = legendEntry(address.query, (name) => changed({ [trend.by]: name }));
  return el(
    ".pair",
    card(
      MEASURES[measure],
      [
        segmented("Measure", MEASURES, measure, (show) => changed({ show })),
        segmented("Grouping", GROUPS, trend.by, (by) => changed({ by })),
      ],
      usageChart(trend, measure, { entry, ...narrowing(address) }),
    ),
    card(
      TIMINGS[timing],
      segmented("Timing", TIMINGS, timing, (value) => changed({ timing: value })),
      timingChart(trend, timing, narrowing(address)),
    ),
  );
}

function reasons({ entries: rows, total_count: total }) {
  if (!total) return null;
  const more = total > rows.length && note(`The ${rows.length} commonest of ${exact(total)}. `, link(changed({ all: "errors" }), "Show more"));
  return card("What went wrong", null, table("What went wrong", ERRORS, rows), more);
}

export async function overview(address) {
  const { query } = address;
  const measure = choice(query.show, MEASURES);
  const rank = READINGS[measure].field;
  const found = await read("overview", address, { by: choice(query.by, GROUPS), rank });
  const body = found.total
    ? [
        summary(found.total),
        gapsNote(found.total),
        charts(found, address, measure),
        slot("Findings", read("findings", address), (each) => findingsCard(each, address)),
        breakdown("model", found, query, rank),
        breakdown("agent", found, query, rank),
        slot("What went wrong", read("reports/errors", address, { size: query.all === "errors" ? 500 : ERROR_ROWS }), reasons),
        unmeteredCard(found.unmetered, found.total),
      ]
    : [await nothingYet("calls", address, found.everything)];
  return { title: "Overview", content: [unseenHeading("Overview"), ...found.warnings.map((each) => notice(each)), ...body] };
}
