// The columns, tiles and notes that several views share.

import { toAgent, toRun, toSession, toUser } from "./address.js";
import { moment } from "./clock.js";
import { el } from "./dom.js";
import { atLeast, bounded, costAtLeast, count, counted, duration, exact, money, shortId, text } from "./format.js";
import { badge, dotted, note, tile } from "./parts.js";

export const numbers = (title, field, more) => ({ title, field, show: count, ...more });
export const failures = (title, field, more) => numbers(title, field, { alarm: (row) => row[field], ...more });
export const took = (title, field, more) => ({ title, field, show: duration, ...more });
export const when = (title, field, more) => ({ title, field, show: moment, left: true, ...more });
export const signIf = (field, sign) => (row) => (row[field] ? sign : "");

/** What stands for spend that has no user, no agent, no step and so on. */
export const nobody = (noun) => el("span.muted", `(no ${noun})`);

const owner = (title, field, show, address) => ({
  title,
  field,
  cell: (row) => (row[field] == null ? "" : show(row[field])),
  link: (row) => row[field] != null && address(row[field]),
});
const asCode = (id) => el("code", shortId(id));

export const AGENT = owner("Agent", "agent_id", text, toAgent);
export const USER = owner("User", "user_id", text, toUser);
export const RUN = owner("Run", "run_id", asCode, toRun);
export const SESSION = owner("Session", "session_id", asCode, toSession);
export const COST = { title: "Cost", field: "cost_usd", show: money, mark: costAtLeast };
export const TOKENS = numbers("Tokens", "total_tokens", { mark: atLeast });
export const STATUS = { title: "Status", field: "status", cell: (row) => badge(row.status) };

/** The filter for the tool calls that count as failed. */
export const FAILED_TOOLS = { status: ["error", "cancelled"] };

/** The provider's own code says more than the class of error. */
export const reasonOf = (row) => row.error_code ?? row.error;

export function costTile(row, href) {
  const uncounted = row.unpriced_calls + row.unknown_usage_calls + row.possibly_billed_calls;
  const gaps = dotted(
    uncounted && `without ${counted(uncounted, "call")}`,
    row.unmetered_requests && `${exact(row.unmetered_requests)} unmetered`,
    row.inexact_cost_usd && `${money(row.inexact_cost_usd)} approximate`,
  );
  const detail = gaps || (row.cost_usd == null ? "" : "every call priced");
  return tile("Cost", bounded(costAtLeast(row), money, row.cost_usd), detail, href);
}

export function tokensTile(row, href) {
  const detail = `${count(row.input_tokens)} in · ${count(row.output_tokens)} out`;
  return tile("Tokens", bounded(atLeast(row), count, row.total_tokens), row.total_tokens == null ? "" : detail, href);
}

const listFormat = new Intl.ListFormat("en");

/** What a total leaves out, as `query/gaps.py` says it, or "" if that is nothing. */
export function gapsOf(total) {
  const models = (total.unpriced_models ?? []).map(text);
  const named = models.slice(0, 3).join(", ") + (models[3] ? ` and ${models.length - 3} more` : "");
  const { unpriced_calls: unpriced, unknown_usage_calls: unknown, possibly_billed_calls: cut } = total;
  const parts = [
    unpriced && `${counted(unpriced, "unpriced call")}${named && ` (${named})`}`,
    unknown && `${counted(unknown, "call")} with unknown usage`,
    cut && `${counted(cut, "interrupted call")} that ${cut === 1 ? "was" : "were"} possibly billed`,
    total.unmetered_requests && counted(total.unmetered_requests, "unmetered request"),
  ];
  return listFormat.format(parts.filter(Boolean));
}

export const gapsNote = (total) => gapsOf(total) && note(`Totals leave out the cost of ${gapsOf(total)}.`);
