// The pieces that views are made of.

import { el } from "./dom.js";
import { exact, plain } from "./format.js";

export const card = (title, controls, ...body) =>
  el(
    "section.card",
    el("header", el("h2", title), controls && el(".controls", controls)),
    body,
  );

export const note = (...words) => el("p.note", words);
export const notice = (...words) => el("p.notice", words);
export const link = (href, ...words) => el("a", { href, "data-key": href }, words);

/** A figure with its label, and a line of detail. With `href`, it leads to what it counts. */
export const tile = (label, value, detail, href) =>
  el(
    ".tile",
    el("dt", label),
    el("dd.value", href ? el("a", { href, "data-key": `tile ${label}` }, value) : value),
    el("dd.detail", detail),
  );
export const tiles = (...each) => el("dl.tiles", each);
export const dotted = (...words) => words.filter(Boolean).join(" · ");

/** Labels and their values. Those without a value are left out. */
export function facts(pairs) {
  const given = Object.entries(pairs).filter(([, value]) => value != null && value !== false);
  const shown = (value) => (value instanceof Node ? value : plain(value));
  return el(
    "dl.facts",
    given.map(([label, value]) => el("", el("dt", plain(label)), el("dd", shown(value)))),
  );
}

/** Captured text or JSON, whole. */
export function excerpt(title, value) {
  if (value == null) return null;
  const written = typeof value === "string" ? value : JSON.stringify(value, null, 2);
  const body = el("pre", { tabindex: 0 }, plain(written, "\r\n\t\u200c\u200d"));
  return el(".excerpt", el("h3", title), body);
}

/** One of a few choices, each a link. */
export const segmented = (label, options, chosen, addressOf) =>
  el(
    ".segmented",
    { role: "group", "aria-label": label },
    Object.entries(options).map(([value, title]) =>
      el(
        "a",
        {
          href: addressOf(value),
          "aria-current": value === chosen && "true",
          "data-key": `${label} ${value}`,
        },
        title,
      ),
    ),
  );

const TONES = new Map(
  Object.entries({
    success: "good",
    completed: "good",
    error: "bad",
    failed: "bad",
    blocked: "warn",
    cancelled: "warn",
    incomplete: "busy",
    active: "busy",
    pending: "busy",
  }),
);
const WORDS = new Map(Object.entries({ success: "succeeded", error: "failed" }));

export function badge(status) {
  const word = String(status ?? "unknown").toLowerCase();
  return el("span.badge", { class: TONES.get(word) }, plain(WORDS.get(word) ?? word));
}

export const swatch = (colour) => el("span.swatch", { style: { background: `var(--${colour})` } });

export function pager(page, perPage, total, addressOf) {
  if (page === 1 && total <= perPage) return null;
  const last = Math.max(1, Math.ceil(total / perPage));
  const step = (title, target, isThere) =>
    isThere
      ? el("a.button", { href: addressOf(target), "data-key": title }, title)
      : el("span.button", { "aria-disabled": "true" }, title);
  return el(
    "nav.pager",
    { "aria-label": "Pages" },
    el("span", page > last ? "" : `Page ${exact(page)} of ${exact(last)}`),
    step("Previous", Math.min(last, page - 1), page > 1),
    step("Next", page + 1, page < last),
  );
}

/** What stands in place of content: what is missing, and what to do. */
export const blank = (title, ...advice) => el(".blank", el("h2", title), advice);
