// What wastes money here or hides some of it, as at the end of `otel-usage report`.

import { to } from "../address.js";
import { millis, minute } from "../clock.js";
import { el } from "../dom.js";
import { bounded, money, text } from "../format.js";
import { card, dotted, link } from "../parts.js";
import { partOf } from "../range.js";

/** For each kind, the view that shows more and the words of the link to it. */
const MORE = {
  results: ["tools", "Token sinks"],
  definitions: ["tools", "Token sinks"],
  cache: ["cost", "Prompt cache"],
  loop: ["cost", "Waste"],
  unpriced: ["cost", "Cost by model"],
  unmetered: ["cost", "Unmetered"],
};

export function findingsCard({ findings, since }, { range }) {
  if (!findings.length) return null;
  function item({ kind, sign, cost_usd: cost, text: words, agent_id: agent }) {
    const [view, title] = MORE[kind];
    const within = { ...(since && cost != null && partOf(range, millis(since), Date.now() + 1000)), ...(agent && { agent }) };
    return [el("dt", bounded(sign, money, cost)), el("dd", text(words), " ", link(to([view], within), title))];
  }
  const remarks = dotted(
    since && `amounts since ${minute(since)}`,
    findings.filter((each) => each.cost_usd != null).length > 1 && "amounts may overlap",
  );
  return card("Findings", remarks && el("span.note", remarks), el("dl.findings", findings.map(item)));
}
