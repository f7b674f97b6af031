// The charts of model calls over time, from what `query/reports/trend.py` calls a trend.

import { millis } from "./clock.js";
import { atLeast, bounded, costAtLeast, count, duration, exact, money, text } from "./format.js";
import { timeChart } from "./timechart.js";

export const MEASURES = { cost: "Cost", tokens: "Tokens", calls: "Calls", errors: "Failed" };
export const TIMINGS = { latency: "Latency", ttfb: "TTFB" };

const always = () => "";
export const READINGS = {
  cost: { field: "cost_usd", unit: "money", show: money, mark: costAtLeast },
  tokens: { field: "total_tokens", unit: "count", show: count, mark: atLeast },
  calls: { field: "calls", unit: "count", show: count, mark: always },
  errors: { field: "errors", unit: "count", show: count, mark: always },
};

export const colourOf = (trend, name) =>
  trend.names.includes(name) ? `series-${trend.names.indexOf(name) + 1}` : "series-other";

const frame = (trend) => ({
  starts: trend.timeline.map((bucket) => bucket.start),
  width: trend.bucket_ms,
  zoned: trend.time_zone !== "UTC",
});

/**
 * Stacked bars, one colour for each of the leading models or agents. `how` may have the chart's
 * `onRange`, and `entry(name)` for more of a series' fields. The name of "other" is null.
 */
export function usageChart(trend, measure, { entry, ...how } = {}) {
  const { field, unit, show, mark } = READINGS[measure];
  const reading = (row) => bounded(mark(row), show, row[field]);
  const buckets = new Map(trend.timeline.map((bucket) => [millis(bucket.start), new Map()]));
  for (const row of trend.series) buckets.get(millis(row.start))?.set(row.name, row);
  const rows = [...buckets.values()];
  const series = [...trend.names, null]
    .filter((name) => rows.some((bucket) => bucket.has(name) && (measure !== "errors" || bucket.get(name).errors)))
    .map((name) => ({
      key: name,
      name: name === null ? "other" : text(name),
      colour: colourOf(trend, name),
      values: rows.map((bucket) => bucket.get(name)?.[field] ?? null),
      ...entry?.(name),
    }));

  function explain(at) {
    const whole = trend.timeline[at];
    if (!rows[at].size) return [[null, "No calls", ""]];
    const present = series.filter(({ key }) => rows[at].has(key));
    return [
      ...present.map(({ key, name, colour }) => [colour, name, reading(rows[at].get(key))]),
      present.length > 1 && field in whole && [null, "All", reading(whole)],
      whole.unknown_usage_calls > 0 && [null, "Unknown usage", exact(whole.unknown_usage_calls)],
      whole.unmetered_requests > 0 && [null, "Unmetered", exact(whole.unmetered_requests)],
    ].filter(Boolean);
  }
  const unknown = [...rows.keys()].filter(
    (at) => measure !== "errors" && rows[at].size && series.every(({ values }) => values[at] == null),
  );
  const label = `${MEASURES[measure]} by ${trend.by}`;
  return timeChart({ ...frame(trend), label, unit, series, explain, unknown, ...how });
}

export function timingChart(trend, timing, how = {}) {
  const series = Object.entries({ p95: "series-4", p50: "series-1" }).map(([name, colour]) => ({
    name,
    colour,
    values: trend.timeline.map((bucket) => bucket[`${name}_${timing}_ms`]),
  }));
  const explain = (at) => [
    ...series.map(({ colour, name, values }) => [colour, name, duration(values[at])]),
    [null, "Calls", count(trend.timeline[at].calls)],
  ];
  const label = TIMINGS[timing];
  return timeChart({ ...frame(trend), label, unit: "duration", series, explain, asLines: true, ...how });
}
