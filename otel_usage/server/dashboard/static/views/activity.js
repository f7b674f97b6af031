// The activity log. Live events go straight into it, and it changes in place, under the reader.

import { changed, pageNumber, to } from "../address.js";
import { about, get, read } from "../api.js";
import { millis } from "../clock.js";
import { AGENT, RUN, STATUS, signIf, took, when } from "../columns.js";
import { el, reconcile, swap } from "../dom.js";
import { counted, size, text } from "../format.js";
import { note, notice, pager } from "../parts.js";
import { endsOf } from "../range.js";
import { sortingOf, table, tableRow } from "../table.js";
import { nothing, unseenHeading } from "./frame.js";
import { csvButton, menu } from "./inputs.js";
import { pastTheEnd } from "./listing.js";
import { panel, recordDetail, subject, typeName } from "./record.js";

const PER_PAGE = 50;
const DRAW_MS = 150;
const TYPES = ["tool_call", "policy_decision", "quarantine_change", "server_change"];
const NEWEST_FIRST = "timestamp";
/** The fields of a live record that each filter matches. With any other filter, only the store knows. */
const LIVE_FILTERS = {
  status: ["status"],
  server: ["server_name"],
  tool: ["tool_name"],
  session: ["session_id", "mcp_session_id"],
  agent: ["agent_id"],
  user: ["user_id"],
};

const columnsFor = (query) => [
  when("Time", "timestamp", { spare: 1 }),
  {
    title: "What",
    field: "tool_name",
    cell: (row) => [
      el("span", subject(row)),
      el("span.aside", row.server_name != null && [" ", text(row.server_name)], row.type !== "tool_call" && [" ", typeName(row.type)]),
    ],
    href: (row) => to(["activity", row.id], query),
  },
  STATUS,
  took("Took", "duration_ms", { mark: signIf("inferred", "≤") }),
  { title: "Result size", field: "response_bytes", show: size, spare: 2 },
  { ...AGENT, spare: 2 },
  { ...RUN, spare: 2 },
  { title: "Reason", field: "error_message", cell: (row) => text(row.blocked_reason ?? row.error_message ?? ""), spare: 2 },
];

/** Whether a live record belongs on this page. */
function matches(record, { range, filters, query }) {
  const [since, until] = endsOf(range);
  const passes = ([name, values]) => LIVE_FILTERS[name]?.some((field) => values.includes(record[field]));
  return (
    pageNumber(query) === 1 &&
    (query.sort ?? NEWEST_FIRST) === NEWEST_FIRST &&
    (!query.type || record.type === query.type) &&
    Object.entries(filters).every(passes) &&
    millis(record.timestamp) >= since &&
    (!range.until && until == null || millis(record.timestamp) < until)
  );
}

const newestFirst = (a, b) => millis(b.timestamp) - millis(a.timestamp) || (a.id < b.id ? 1 : -1);

class Log {
  controls = el(".controls");
  count = el("h2");
  pause = el("button", { onclick: () => this.setPaused(!this.isPaused) }, "Pause");
  list = el("");
  foot = el("");
  detail = el("aside.card.panel", { "aria-label": "Record", hidden: true });
  /** Records that events brought, by id. They may be newer than the server's answer. */
  heard = new Map();
  rows = new WeakMap();
  isPaused = false;

  async update(address, isRefresh) {
    const turn = (this.turn = {});
    const { path, ...selection } = address;
    const { query } = selection;
    const key = JSON.stringify(selection);
    const isNew = key !== this.key;
    const sorting = sortingOf(query.sort ?? NEWEST_FIRST, (sort) => changed({ sort }));
    const wanted = { type: TYPES.includes(query.type) ? query.type : null, sort: sorting.forServer };
    const isDue = isNew || (isRefresh && !this.isPaused);
    const found = isDue ? await read("activity", address, { ...wanted, page: pageNumber(query), size: PER_PAGE }) : this.found;
    if (turn !== this.turn) return {};
    Object.assign(this, { address, key, found });
    if (isNew) {
      const types = { "": "Any type", ...Object.fromEntries(TYPES.map((each) => [each, typeName(each)])) };
      this.rows = new WeakMap();
      this.columns = columnsFor(query).map((column) => (column.field === sorting.field ? { ...column, spare: 0 } : column));
      swap(this.controls, menu("Type", types, wanted.type, (type) => changed({ type })), csvButton("activity", address, wanted));
      swap(this.list, table("Activity", this.columns, [], sorting));
    }
    this.draw();
    if (!isRefresh) await this.open(path[1]);
    return {};
  }

  records() {
    const all = new Map(this.found.entries.map((record) => [record.id, record]));
    const isOldPending = (record) => record.status === "pending" && all.has(record.id);
    const live = [...this.heard.values()].filter((record) => matches(record, this.address) && !isOldPending(record));
    for (const record of live) all.set(record.id, record);
    return live.length ? [...all.values()].sort(newestFirst).slice(0, PER_PAGE) : this.found.entries;
  }

  draw() {
    const { query, path } = this.address;
    const records = this.isPaused && this.drawn?.key === this.key ? this.drawn.records : this.records();
    this.drawn = { key: this.key, records };
    const nodes = records.map((record) => {
      const known = this.rows.get(record) ?? tableRow(this.columns, record);
      this.rows.set(record, known);
      known.classList.toggle("chosen", record.id === path[1]);
      return known;
    });
    reconcile(this.list.querySelector("tbody"), nodes);
    this.list.hidden = !records.length;
    const total = this.found.total_count;
    this.count.textContent = total < records.length ? "Latest records" : counted(total, "record");
    const addressOf = (page) => to(["activity"], { ...query, page });
    const advice = el("p", "Tool calls, policy decisions and server changes appear here.");
    const otherwise = !records.length && (total ? pastTheEnd(total, "record", PER_PAGE) : nothing("records", this.address, advice));
    swap(this.foot, otherwise, pager(pageNumber(query), PER_PAGE, total, addressOf));
  }

  async open(id) {
    this.detail.hidden = !id;
    if (!id) return;
    const close = to(["activity"], this.address.query);
    try {
      const record = this.drawn.records.find((each) => each.id === id) ?? (await get(`activity/${encodeURIComponent(id)}`));
      if (id === this.address.path[1]) swap(this.detail, recordDetail(record, close));
    } catch (error) {
      swap(this.detail, panel("No such record", close, note(text(error.message))));
    }
  }

  hear({ event_type: type, activity_id: id, timestamp, payload }) {
    if (type.startsWith("activity.model_call")) return;
    this.heard.delete(id);
    const record = { id, timestamp: timestamp * 1000, ...payload };
    // Only so many are kept, so those that no row would show must not push out those that one does.
    if (matches(record, this.address)) this.heard.set(id, record);
    if (this.heard.size > 4 * PER_PAGE) this.heard.delete(this.heard.keys().next().value);
    this.drawing ??= setTimeout(() => {
      this.drawing = null;
      this.draw();
    }, DRAW_MS);
    if (id === this.address.path[1]) swap(this.detail, recordDetail(record, to(["activity"], this.address.query)));
  }

  setPaused(isPaused) {
    this.isPaused = isPaused;
    this.pause.textContent = isPaused ? "Resume" : "Pause";
    this.pause.classList.toggle("warn", isPaused);
    this.draw();
  }
}

export async function activity(address) {
  const log = new Log();
  const [{ live }] = await Promise.all([about(), log.update(address)]);
  const card = el("section.card", el("header", log.count, el(".controls", log.controls, live && log.pause)), log.list, log.foot);
  return {
    title: "Activity",
    content: [
      unseenHeading("Activity"),
      !live && notice("ClickHouse has no live events, so this log refreshes every minute. Press r to refresh it now."),
      el(".split", card, log.detail),
    ],
    update: (...given) => log.update(...given),
    onEvent: (event) => log.hear(event),
  };
}
