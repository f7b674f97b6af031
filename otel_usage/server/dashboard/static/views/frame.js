// What surrounds a view's content, and what stands in for it.

import { NO_FILTERS, changed, to } from "../address.js";
import { about } from "../api.js";
import { minute } from "../clock.js";
import { el } from "../dom.js";
import { counted, plain } from "../format.js";
import { blank, link } from "../parts.js";
import { during, partOf, presetOf } from "../range.js";

/** `crumbs` are the [title, address] pairs of the levels above. */
export function heading(title, { crumbs = [], beside } = {}) {
  const above = crumbs.filter(Boolean).map(([name, href]) => [link(href, plain(name)), el("span", "/")]);
  return el(
    "header.titles",
    above.length > 0 && el("nav.crumbs", { "aria-label": "Levels above" }, above),
    el("h1", plain(title)),
    beside,
  );
}

/** For a view that the bar at the top names already. */
export const unseenHeading = (title) => el("h1.unseen", title);

/** What a chart does with a bar that is clicked, or with several that are dragged over. */
export const narrowing = ({ range }) => ({
  onRange: (since, until) => location.assign(changed(partOf(range, since, until))),
});

/** That nothing of this kind is in the range and filters, and how to widen them. */
export function nothing(plural, { range, filters }, ...advice) {
  const isFiltered = Object.keys(filters).length > 0;
  return blank(
    `No ${plural}${isFiltered ? " match" : ""}${during(range)}`,
    advice,
    isFiltered && el("p", "A filter matches a whole name."),
    el(
      ".controls",
      isFiltered && el("a.button", { href: changed(NO_FILTERS) }, "Clear the filters"),
      presetOf(range) !== "all" && el("a.button", { href: changed({ window: "all" }) }, "Show all time"),
    ),
  );
}

const command = (line, purpose) => [el("dt", el("code", plain(line))), el("dd", purpose)];

/** `everything` is the store's totals without a range or filters, or null if it has no calls. */
export async function nothingYet(plural, address, everything) {
  if (everything) {
    const { calls, first_used: first, last_used: last } = everything;
    return nothing(plural, address, last && el("p", `The store has ${counted(calls, "call")}, from ${minute(first)} to ${minute(last)}.`));
  }
  const { db, live } = await about();
  const destination = live ? `OTEL_USAGE_DB=${db}` : "OTEL_EXPORTER_OTLP_ENDPOINT=http://your-collector:4318";
  return blank(
    "No calls are recorded here yet",
    el("p", "They appear on this page as they are made."),
    el(
      "dl.commands",
      command(`OTEL_USAGE_ENABLED=1 ${destination} python your_app.py`, "Meter an app into this store"),
      command(`otel-usage doctor --db ${db}`, "If an app ran and left nothing"),
      command("otel-usage demo --db demo.duckdb && otel-usage serve --db demo.duckdb --port 4319", "Try the page on a store of its own"),
    ),
  );
}

export const nowhere = async () => ({
  title: "No such view",
  content: blank("There is no view at this address", el("a.button", { href: to([]) }, "Overview")),
});

export function failure(error, retry) {
  const [title, advice] = {
    0: ["The server does not answer", "Is otel-usage serve still running? This page keeps trying."],
    404: ["Not found", "It may have been swept, or belong to another store."],
    422: ["This address asks for something that cannot be shown"],
    503: ["The store cannot be read", "otel-usage doctor says more. This page keeps trying."],
  }[error.status] ?? ["This view could not be shown"];
  const content = blank(
    title,
    error.status !== 0 && el("p", el("code", plain(error.message, "\n"))),
    advice && el("p", advice),
    el(
      ".controls",
      error.status !== 422 && el("button", { onclick: retry, "data-key": "retry" }, "Try again"),
      el("a.button", { href: error.status === 422 ? "#/" : to([]) }, "Overview"),
    ),
  );
  content.role = "alert";
  return { title, content };
}
