"""A store as it changes, for `tail`, `top` and the server. None of it needs a server."""
