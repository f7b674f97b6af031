// The part of the URL after `#`, which holds all that a view shows: `#/calls?window=7d&model=o3`.
// Its range and filters go along from view to view. Its other parameters belong to one view.

import { RANGE_NAMES, rangeOf } from "./range.js";

/** Those of the commands, each with its name in words. */
export const FILTERS = Object.fromEntries(
  (
    "model agent user session conversation tag status service environment provider backend key " +
    "operation agent_version step call_site code_version tool server"
  )
    .split(" ")
    .map((name) => [name, name.replace("_", " ")]),
);
export const STATUSES = { success: "succeeded", error: "failed", cancelled: "cancelled", blocked: "blocked", incomplete: "incomplete" };

function decode(segment) {
  try {
    return decodeURIComponent(segment);
  } catch {
    return segment; // a stray % is taken as it stands
  }
}

/** `filters` has a list of values for each filter that is set, and `query` the view's own parameters. */
export function here() {
  const [, path, search] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/s);
  const given = new URLSearchParams(search);
  const isValue = (name) => (value) => (name === "status" ? Object.hasOwn(STATUSES, value) : value);
  const filters = Object.keys(FILTERS).map((name) => [name, [...new Set(given.getAll(name))].filter(isValue(name))]);
  const own = [...given].filter(([name]) => !Object.hasOwn(FILTERS, name) && !RANGE_NAMES.includes(name));
  return {
    path: path.split("/").filter(Boolean).map(decode),
    range: rangeOf(Object.fromEntries(given)),
    filters: Object.fromEntries(filters.filter(([, values]) => values.length)),
    query: Object.fromEntries(own),
  };
}

/** `value` if it is a key of `options`, and otherwise the first key. */
export const choice = (value, options) => (Object.hasOwn(options, value) ? value : Object.keys(options)[0]);

export const pageNumber = (query) => (/^[1-9]\d{0,5}$/.test(query.page) ? Number(query.page) : 1);

/** A list repeats its parameter. */
export function search(query) {
  const pairs = Object.entries(query).flatMap(([name, values]) => [values].flat().map((value) => [name, value]));
  const given = pairs.filter(([, value]) => value != null && value !== "");
  return given.length ? `?${new URLSearchParams(given)}`.replaceAll("%3A", ":") : "";
}

/** The address of another view, with the same range and filters unless `query` has others. */
export function to(path, query = {}) {
  const { range, filters } = here();
  const hasRange = RANGE_NAMES.some((name) => name in query);
  return `#/${path.map(encodeURIComponent).join("/")}${search({ ...(hasRange ? {} : range), ...filters, ...query })}`;
}

/** The address of this view with some parameters changed, from its first page. */
export const changed = (query) => to(here().path, { ...here().query, page: null, ...query });

/** The filter that leaves only this value. Tags of other names stay. */
export function only(name, value) {
  if (name !== "tag") return { [name]: value };
  const start = value.slice(0, value.indexOf("=") + 1);
  return { tag: [...(here().filters.tag ?? []).filter((tag) => !tag.startsWith(start)), value] };
}

export const NO_FILTERS = Object.fromEntries(Object.keys(FILTERS).map((name) => [name, null]));

export const toAgent = (id) => to(["agents", id]);
export const toCall = (id) => to(["calls", id]);
export const toConversation = (id) => to(["conversations", id]);
export const toRun = (id) => to(["runs", id]);
export const toSession = (id) => to(["sessions", id]);
export const toUser = (id) => to(["sessions"], { user: id });
