// Draws the charts of an HTML report, from the data and the library that the file holds.

import { setZone } from "./clock.js";
import { contextChart } from "./context.js";
import { el } from "./dom.js";
import { card, note } from "./parts.js";
import { useLibrary } from "./plot.js";
import { rankingChart } from "./ranking.js";
import { MEASURES, TIMINGS, timingChart, usageChart } from "./trends.js";
import { waterfall } from "./waterfall.js";

const held = (id) => document.getElementById(id).textContent;

async function unpackLibrary() {
  const letters = atob(held("library"));
  const bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const headers = { "Content-Type": "text/javascript; charset=utf-8" };
  return URL.createObjectURL(await new Response(stream, { headers }).blob());
}

function trendCard({ measure, trend }) {
  return measure in MEASURES
    ? card(`${measure === "errors" ? "Failed calls" : MEASURES[measure]} over time, by ${trend.by}`, null, usageChart(trend, measure))
    : card(`${TIMINGS[measure]} over time`, null, timingChart(trend, measure));
}

function drawReport({ time_zone: zone, trends = [], ranking, run, context }) {
  setZone(zone);
  const overTime = trends.map(trendCard);
  const cards = [
    overTime.length > 1 ? el(".pair.even", overTime) : overTime[0],
    ranking && card(ranking.title, null, rankingChart(ranking), ranking.note && note(ranking.note)),
    run && card("Steps", null, waterfall(run)),
    context && card("How the context grew", null, contextChart(context)),
  ];
  document.getElementById("charts").replaceChildren(...cards.filter(Boolean));
}

useLibrary(unpackLibrary);
drawReport(JSON.parse(held("data")));
