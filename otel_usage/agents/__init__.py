"""Works out the agent, session and run of each call, and its tool calls."""
