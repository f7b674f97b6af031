// The one place that talks to plotly.js: loads it, and keeps each figure fitted and in the theme.

import { el } from "./dom.js";

const figures = new Map();
let loadLibrary;
let loading;

/** `find` gives the address of the library's script. It is called when a chart is first needed. */
export function useLibrary(find) {
  loadLibrary = async () => {
    const src = await find();
    return new Promise((onload, onerror) =>
      document.head.append(el("script", { src, onload, onerror })),
    );
  };
}

/** The value of one of the theme's colours, which plotly.js cannot look up. */
export function colour(name) {
  const probe = document.body.appendChild(el("span", { style: { color: `var(--${name})` } }));
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}

/** plotly.js reads a few tags and entities in any text that it is given. */
export const inert = (words) =>
  words.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

async function draw(node) {
  try {
    if (!globalThis.Plotly) await (loading ??= loadLibrary());
  } catch {
    loading = null;
    node.replaceChildren(el("p.note", "The chart library did not load. The numbers are below."));
    return;
  }
  if (!figures.has(node) || !node.clientWidth) return;
  const { traces, xaxis, yaxis, ...layout } = figures.get(node)(node.clientWidth);
  const axis = { fixedrange: true, zeroline: false, gridcolor: colour("line") };
  const { fontFamily } = getComputedStyle(node);
  const whole = {
    width: node.clientWidth,
    height: node.clientHeight,
    font: { family: fontFamily, size: 11, color: colour("muted") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, ...yaxis },
    ...layout,
  };
  Plotly.react(node, traces, whole, { staticPlot: true });
}

const watcher = new ResizeObserver((entries) => entries.forEach(({ target }) => draw(target)));

customElements.define(
  "usage-plot",
  class extends HTMLElement {
    connectedCallback() {
      figures.set(this, this.describe);
      watcher.observe(this);
    }

    disconnectedCallback() {
      watcher.unobserve(this);
      figures.delete(this);
      globalThis.Plotly?.purge(this);
    }
  },
);

/** An element that shows what `describe(width)` gives: `traces`, and plotly.js's layout. */
export const plot = (describe) => Object.assign(el("usage-plot.plot", { "aria-hidden": "true" }), { describe });

export const redrawPlots = () => [...figures.keys()].forEach(draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redrawPlots);

/** How an axis from zero to `largest` writes a unit, and what to divide the values by. */
export function axisOf(unit, largest) {
  const base = { rangemode: "tozero", nticks: 5, ...(largest > 0 ? {} : { range: [0, 1] }) };
  const whole = largest < 3 ? { dtick: 1 } : {};
  const [divisor, style] = {
    count: [1, { exponentformat: "B", minexponent: 2, ...whole }],
    money: [1, { tickprefix: "$", exponentformat: "none", separatethousands: true }],
    size: [1, { tickformat: "~s", ticksuffix: "B", ...whole }],
    share: [1, { tickformat: "~%" }],
    duration: largest < 2000 ? [1, { ticksuffix: "ms" }] : [1000, { ticksuffix: "s" }],
    number: [1, {}],
  }[unit];
  return [{ ...base, ...style }, (value) => (value == null ? null : value / divisor)];
}
