// Which view an address names, and which of the filters that view uses.

import { FILTERS } from "./address.js";
import { activity } from "./views/activity.js";
import { agent, agents } from "./views/agents.js";
import { call } from "./views/call.js";
import { cost } from "./views/cost.js";
import { nowhere } from "./views/frame.js";
import { calls, runs, sessions, users } from "./views/lists.js";
import { overview } from "./views/overview.js";
import { run } from "./views/run.js";
import { searchResults } from "./views/search.js";
import { conversation, session } from "./views/sessions.js";
import { tools } from "./views/tools.js";

export const SECTIONS = {
  "": "Overview",
  cost: "Cost",
  calls: "Calls",
  runs: "Runs",
  sessions: "Sessions",
  users: "Users",
  agents: "Agents",
  tools: "Tools",
  activity: "Activity",
};

// No model call has a tool, and no tool call has a model, so these filters would match nothing.
const OF_CALLS = { ignored: ["tool", "server"] };
const OF_TOOLS = { ignored: ["provider", "backend", "model", "key", "operation", "call_site"] };
const WHOLE = { ignored: Object.keys(FILTERS), isWhole: true };

/** Every second segment of a path is an id. */
const ROUTES = new Map(
  Object.entries({
    "": { view: overview, ...OF_CALLS },
    cost: { view: cost, ...OF_CALLS },
    calls: { view: calls, ...OF_CALLS },
    "calls/*": { view: call, ...WHOLE },
    runs: { view: runs },
    "runs/*": { view: run, ...WHOLE },
    sessions: { view: sessions },
    "sessions/*": { view: session, ...WHOLE },
    "conversations/*": { view: conversation, section: "sessions", ...WHOLE },
    users: { view: users, ...OF_CALLS },
    agents: { view: agents },
    "agents/*": { view: agent, ignored: ["agent"] },
    "agents/*/conversations/*": { view: conversation, ...WHOLE },
    "agents/*/conversations/*/sessions/*": { view: session, ...WHOLE },
    tools: { view: tools, ...OF_TOOLS },
    activity: { view: activity, ...OF_TOOLS },
    "activity/*": { view: activity, ...OF_TOOLS },
    search: { view: searchResults, ...WHOLE },
  }),
);

export function routeOf(path) {
  const found = ROUTES.get(path.map((part, at) => (at % 2 ? "*" : part)).join("/"));
  return { view: nowhere, section: path[0] ?? "", ignored: [], ...found };
}
