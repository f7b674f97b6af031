// What an id, or the start of one, stands for. A single match opens at once.

import { NO_FILTERS, to, toCall, toConversation, toRun, toSession } from "../address.js";
import { get } from "../api.js";
import { second } from "../clock.js";
import { AGENT } from "../columns.js";
import { el } from "../dom.js";
import { counted, plain, shortId, text } from "../format.js";
import { blank, card, note } from "../parts.js";
import { table } from "../table.js";
import { heading } from "./frame.js";

const ADDRESSES = {
  call: toCall,
  run: toRun,
  session: toSession,
  conversation: toConversation,
  user: (user) => to(["sessions"], { ...NO_FILTERS, window: "all", user }),
  activity: (id) => to(["activity", id]),
};
const addressOf = (row) => ADDRESSES[row.kind](row.id);

const MATCHES = [
  { title: "Found", field: "id", cell: (row) => [`${row.kind} `, el("code", shortId(row.id))], href: addressOf },
  { title: "By its", field: "matched", cell: (row) => (row.matched === row.kind ? "id" : `${row.matched} id`), spare: 1 },
  { title: "Which is", field: "value", cell: (row) => el("code", text(row.value)) },
  { ...AGENT, spare: 2 },
  { title: "Last seen", field: "last_seen", show: second, left: true, spare: 1 },
];

export async function searchResults({ query: { q = "" } }, isRefresh) {
  const { matches, is_cut: isCut } = q.trim() ? await get("dashboard/search", { q }) : { matches: [] };
  const exact = matches.filter((row) => row.is_exact);
  const places = new Set((exact.length ? exact : matches).map(addressOf));
  const isStillWanted = !isRefresh && location.hash.startsWith("#/search");
  if (places.size === 1 && isStillWanted) location.replace([...places][0]);
  const body = matches.length
    ? card(
        isCut ? `The ${matches.length} most recent matches` : counted(matches.length, "result"),
        null,
        table("Matches", MATCHES, matches),
        isCut && note("Type more of the id to find others."),
      )
    : blank(
        "Nothing has an id that starts like that",
        el("p", "This looks through the whole store for a call, by our id or the provider's request or response id, and for a trace, run, session, conversation, user or tool call."),
      );
  return { title: `Search for ${q}`, content: [heading(`Search for ${plain(q)}`), body] };
}
