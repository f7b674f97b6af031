// A range of time is {window}, for a preset that moves with the clock, or {since, until} in ISO 8601.

import { fromWall, millis, minute, wallMillis } from "./clock.js";

export const RANGE_NAMES = ["window", "since", "until"];
export const PRESETS = {
  "1h": ["1h", "in the last hour"],
  "24h": ["24h", "in the last 24 hours"],
  "7d": ["7d", "in the last 7 days"],
  "30d": ["30d", "in the last 30 days"],
  month: ["This month", "this month"],
  "last-month": ["Last month", "last month"],
  all: ["All", ""],
};
export const DEFAULT_PRESET = "24h";
const HOURS = { "1h": 1, "24h": 24, "7d": 168, "30d": 720 };
const DAY = 86_400_000;

export function rangeOf({ window, since, until }) {
  if (since || until) return { since, until };
  return Object.hasOwn(PRESETS, window) ? { window } : {};
}

export const presetOf = (range) => (range.since || range.until ? null : (range.window ?? DEFAULT_PRESET));

/** Its ends in epoch milliseconds. An open end is null, and so is one like `36h`, which only the server reads. */
export function endsOf(range) {
  const [preset, now] = [presetOf(range), Date.now()];
  // A time without an offset is on the clock of the chosen zone, as the server takes it.
  const parsed = (text) => {
    const found = /^(\d{4}-\d\d-\d\d)(?:[T ]([\d:.]+))?(Z|[+-]\d\d:\d\d)?$/.exec(text ?? "");
    const moment = found ? millis(`${found[1]}T${found[2] ?? "00:00"}${found[3] ?? "Z"}`) : NaN;
    return Number.isNaN(moment) ? null : found[3] ? moment : fromWall(moment);
  };
  if (!preset) return [parsed(range.since), parsed(range.until)];
  if (preset === "all") return [null, null];
  if (preset in HOURS) return [now - HOURS[preset] * 3_600_000, null];
  const today = new Date(wallMillis(now));
  const month = (back) => fromWall(Date.UTC(today.getUTCFullYear(), today.getUTCMonth() - back));
  return preset === "month" ? [month(0), null] : [month(1), month(0)];
}

const iso = (moment) => (moment == null ? null : new Date(moment).toISOString().replace(/\.\d+Z/, "Z"));
export const between = (since, until) => ({ since: iso(since), until: iso(until) });

/** The same range, with ends that no longer move. */
export function pinned(range) {
  const [since, until] = endsOf(range);
  const ends = between(since, until ?? Date.now() + 1000);
  return presetOf(range) ? ends : { since: ends.since ?? range.since, until: ends.until };
}

/** The part of `range` from `since` to `until`: a bar at its edge stands for only that much. */
export function partOf(range, since, until) {
  const [first, last] = endsOf(range);
  return between(Math.max(since, first ?? since), Math.min(until, last ?? until));
}

/** Whole days are named by their first and last, and other ranges by their ends. */
export function nameOf(range) {
  const ends = endsOf(range);
  const isDays = ends.every((end) => end != null && wallMillis(end) % DAY === 0);
  if (isDays) return [...new Set([ends[0], ends[1] - 1].map((end) => minute(end).slice(0, 10)))].join(" to ");
  const [since, until] = [range.since, range.until].map((text, at) => (ends[at] == null ? text : minute(ends[at])));
  if (!since || !until) return since ? `from ${since}` : `before ${until}`;
  return `${since} to ${until.startsWith(since.slice(0, 11)) ? until.slice(11) : until}`;
}

/** To end a sentence with, after a space if there is anything to say. */
export function during(range) {
  const words = presetOf(range) ? PRESETS[presetOf(range)][1] : "in this range";
  return words && ` ${words}`;
}
