// How a run's context grew: a bar for each call, with the input read from the cache, the rest of it,
// and the output.

import { el } from "./dom.js";
import { count, money, share, signed, text } from "./format.js";
import { swatch } from "./parts.js";
import { axisOf, colour, plot } from "./plot.js";
import { reader } from "./reader.js";

const CONTEXT_MARGIN = { l: 52, r: 16, t: 8, b: 24, pad: 4 };
const FEWEST_CALLS = 12;
const TOKEN_PARTS = [
  ["input from the cache", "series-2", (call) => call.cache_read_tokens],
  ["other input", "series-1", (call) => (call.input_tokens == null ? null : Math.max(0, call.input_tokens - call.cache_read_tokens))],
  ["output", "series-4", (call) => call.output_tokens],
];

/** `calls` is a run's `context`. `onChoose(id)` hears of a call that was clicked. */
export function contextChart(calls, onChoose) {
  const slots = Math.max(FEWEST_CALLS, calls.length);
  const parts = TOKEN_PARTS.filter(([, , of]) => calls.some(of));
  const [yaxis] = axisOf("count", calls.reduce((most, call) => Math.max(most, call.input_tokens + call.output_tokens), 0));
  const firsts = [...calls.keys()].filter((at) => calls[at].run_id !== calls[at - 1]?.run_id);
  const drawing = plot((pixels) => {
    const every = Math.ceil((slots * 36) / pixels);
    const tickvals = [...calls.keys()].filter((at) => (at + 1) % every === 0);
    const line = { color: colour("edge"), width: 1, dash: "dot" };
    return {
      traces: parts.map(([, tint, of]) => ({ type: "bar", y: calls.map(of), marker: { color: colour(tint) } })),
      barmode: "stack",
      bargap: slots * 4 > pixels ? 0 : 0.25,
      margin: { ...CONTEXT_MARGIN, autoexpand: false },
      shapes: firsts.slice(1).map((at) => ({ type: "line", x0: at - 0.5, x1: at - 0.5, yref: "paper", y0: 0, y1: 1, line })),
      xaxis: { range: [-0.5, slots - 0.5], showgrid: false, tickvals, ticktext: tickvals.map((at) => at + 1) },
      yaxis,
    };
  });
  function describe(at) {
    const call = calls[at];
    const lines = [
      ...parts.map(([name, tint, of]) => [tint, name, count(of(call))]),
      call.growth != null && [null, call.after.length ? `growth after ${text(call.after.join(", "))}` : "growth", signed(count)(call.growth)],
      call.window_share != null && [null, "of the context window", share(call.window_share)],
      [null, "cost", money(call.cost_usd)],
    ];
    return [
      el("strong", `Call ${at + 1} · ${text(call.agent_id)} · ${text(call.model)}`),
      ...lines.filter(Boolean).map(([tint, name, value]) => el("", tint && swatch(tint), el("span", name), el("b", value))),
    ];
  }
  const chart = reader(drawing, {
    label: "Tokens of each call. The arrow keys read them.",
    key: "context",
    ids: calls.map((call) => call.id),
    leftOf: (at) => CONTEXT_MARGIN.l + (at * (drawing.clientWidth - CONTEXT_MARGIN.l - CONTEXT_MARGIN.r)) / slots,
    describe,
    choose: onChoose && ((at) => onChoose(calls[at].id)),
    action: "Open this call",
  });
  const legend = parts.map(([name, tint]) => el("li", swatch(tint), name));
  const unit = el("li.faint", firsts.length > 1 ? "tokens per call; a dotted line starts a sub-agent" : "tokens per call");
  return el("figure", chart, el("ul.legend", legend, unit));
}
