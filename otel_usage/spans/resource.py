"""Says which service a span comes from."""

import sys
from pathlib import Path

from opentelemetry import trace
from opentelemetry.sdk.resources import OTELResourceDetector, Resource
from opentelemetry.sdk.version import __version__ as sdk_version

from otel_usage_exporter import scrub

_SERVICE = "service.name"


class Resources:
    """Gives the resource of the app's tracer provider, which it may set at any time, or our own."""

    def __init__(self) -> None:
        self._last: tuple[object, Resource] | None = None

    def current(self) -> Resource:
        return self.cleaned(getattr(trace.get_tracer_provider(), "resource", None))

    def cleaned(self, given: object) -> Resource:
        last = self._last
        if last is None or last[0] is not given:
            resource = scrub.clean_resource(given if isinstance(given, Resource) else _own())
            if str(resource.attributes.get(_SERVICE, "unknown_service")).startswith("unknown_s"):
                resource = resource.merge(Resource({_SERVICE: script_name()}))
            self._last = last = (given, resource)
        return last[1]


def _own() -> Resource:
    # `Resource.create` starts threads, which a finalizer or an exit hook cannot.
    sdk = {"language": "python", "name": "opentelemetry", "version": sdk_version}
    base = Resource({f"telemetry.sdk.{key}": value for key, value in sdk.items()})
    return base.merge(OTELResourceDetector().detect())


def script_name() -> str:
    # A `multiprocessing` child has its parent's arguments, and so gets its name.
    path = Path(sys.argv[0] if getattr(sys, "argv", None) else "")
    name = path.absolute().parent.name if path.name == "__main__.py" else path.stem
    return name if name and not name.startswith("-") else "python"
