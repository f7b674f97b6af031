"""Lets an app's own code look at each model call, and enrich, route or block it."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from otel_usage.plugins.contexts import RequestContext, ResponseContext


class Plugin:
    """Override either hook, or both. They may run in several threads at once."""

    def pre_request(self, context: "RequestContext") -> None:
        """Runs before a model call is sent."""

    def post_response(self, context: "ResponseContext") -> None:
        """Runs once for each call, however it ended."""
