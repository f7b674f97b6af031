// A chart over time buckets. Its legend and tooltip are our own elements, so names stay text.

import { fromWall, millis, stamp, wallMillis } from "./clock.js";
import { el } from "./dom.js";
import { swatch } from "./parts.js";
import { axisOf, colour, plot } from "./plot.js";
import { reader } from "./reader.js";

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const MARGIN = { l: 52, r: 16, t: 8, b: 24, pad: 4 };
const [FEWEST_SLOTS, FEWEST_DAY_SLOTS] = [24, 10];
const TICK_STEPS = [1, 5, 15, 30, 60, 180, 360, 720].map((minutes) => minutes * MINUTE);
const dayName = new Intl.DateTimeFormat("en-US", {
  timeZone: "UTC",
  month: "short",
  day: "numeric",
});

export function widthName(width) {
  const [unit, name] = width % DAY ? (width % 3_600_000 ? [1, "minute"] : [60, "hour"]) : [1440, "day"];
  const many = width / MINUTE / unit;
  return many === 1 ? name : `${many} ${name}s`;
}

/** Label the first bucket of each hour, day or the like, as many as there is room for. */
function ticks(walls, width, slots, pixels) {
  const least = Math.max(width, (slots * width) / Math.max(2, pixels / 72));
  const step = TICK_STEPS.find((each) => each >= least) ?? Math.ceil(least / DAY) * DAY;
  const period = (wall) => Math.floor(wall / step);
  const starts = [...walls.keys()].filter((at) => period(walls[at]) !== period(walls[at] - width));
  const chosen = starts.length ? starts : [0];
  const label = (wall) =>
    step >= DAY || wall % DAY === 0 ? dayName.format(wall) : stamp(wall).slice(11, 16);
  return { tickvals: chosen, ticktext: chosen.map((at) => label(walls[at])) };
}

function trace(series, scale, asLines) {
  const [y, color] = [series.values.map(scale), colour(series.colour)];
  if (!asLines) return { type: "bar", y, marker: { color, line: { width: 0 } } };
  // A bucket between two gaps has no line to stand on.
  const size = y.map((_, at) => (y[at - 1] == null && y[at + 1] == null ? 6 : 0));
  const marker = { color, size, opacity: 1, line: { width: 0 } };
  return { type: "scatter", mode: "lines+markers", y, line: { color, width: 1.75 }, marker };
}

const unknownMarks = (buckets) => ({
  type: "scatter",
  mode: "text",
  x: buckets,
  y: buckets.map(() => 0),
  text: "?",
  textposition: "top center",
  textfont: { color: colour("warn"), size: 13 },
  cliponaxis: false,
});

/**
 * `series` are {name, colour, values}, drawn as bars (stacked, or `overlaid`) or `asLines`. One with
 * an `href` is a link in the legend, and one that `isHidden` is only there. `explain(index)` gives a
 * bucket's tooltip as [colour, label, value] lines. `unknown` lists the buckets that had calls and
 * have no value. Buckets of a day start at midnight in UTC, unless they are `zoned`.
 * `onRange(since, until)` hears of a bucket that was clicked, or of several that were dragged over.
 */
export function timeChart({ label, starts, width, unit, series, explain, ...how }) {
  const isUtcDay = width >= DAY && !how.zoned;
  const walls = starts.map(isUtcDay ? millis : wallMillis);
  const slots = Math.max(width >= DAY ? FEWEST_DAY_SLOTS : FEWEST_SLOTS, starts.length);
  const first = -0.5 - (slots - starts.length) / 2;
  const drawn = series.filter((each) => !each.isHidden);
  const largest = Math.max(0, ...drawn.map(({ values }) => values.reduce((a, b) => Math.max(a, b), 0)));
  const [yaxis, scale] = axisOf(unit, largest);
  const drawing = plot((pixels) => ({
    traces: [
      ...drawn.map((each) => trace(each, scale, how.asLines)),
      ...(how.unknown?.length ? [unknownMarks(how.unknown)] : []),
    ],
    barmode: how.overlaid ? "overlay" : "stack",
    bargap: slots * 4 > pixels ? 0 : 0.2,
    margin: { ...MARGIN, autoexpand: false },
    xaxis: {
      range: [first, first + slots],
      showgrid: false,
      tickangle: 0,
      ...ticks(walls, width, slots, pixels),
    },
    yaxis,
  }));

  function endOf(at) {
    if (at + 1 < starts.length) return millis(starts[at + 1]);
    return width >= DAY && !isUtcDay ? fromWall(walls[at] + width) : millis(starts[at]) + width;
  }
  const chart = reader(drawing, {
    label: `${label}. The arrow keys read each ${widthName(width)}${how.onRange ? ", and Enter narrows to it" : ""}.`,
    key: label,
    ids: starts,
    leftOf: (at) => MARGIN.l + ((at - 0.5 - first) * (drawing.clientWidth - MARGIN.l - MARGIN.r)) / slots,
    describe: (at) => [
      el("strong", stamp(walls[at]).slice(0, width >= DAY ? 10 : 16) + (isUtcDay ? " UTC" : "")),
      ...explain(at).map(([tint, name, value]) => el("", tint && swatch(tint), el("span", name), el("b", value))),
    ],
    choose: how.onRange && ((from, to) => how.onRange(millis(starts[from]), endOf(to))),
  });
  const legend = series.map(({ name, colour, href, hint, isHidden }) => {
    const entry = [swatch(colour), el("span", name)];
    const link = href && el("a", { href, "data-key": `${label} ${name}` }, entry);
    return el("li", { title: hint ?? name, class: isHidden && "off" }, link || entry);
  });
  return el(
    "figure",
    chart,
    el(
      "ul.legend",
      legend,
      how.unknown?.length > 0 && el("li", el("b.warn", "?"), "unknown"),
      el("li.faint", `per ${isUtcDay ? "UTC " : ""}${widthName(width)}`),
    ),
  );
}
