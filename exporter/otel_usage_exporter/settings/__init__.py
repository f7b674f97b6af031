"""Settings: from arguments, then `OTEL_USAGE_*` variables, then a TOML file."""

import contextlib
import dataclasses
import functools
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlsplit

from otel_usage_exporter.runtime import interruptions, problems
from otel_usage_exporter.settings import limits
from otel_usage_exporter.settings.tables import (
    Alias,
    NamedBackend,
    parse_aliases,
    parse_backends,
    parse_key_names,
    parse_names,
    parse_plugins,
)

PREFIX = "OTEL_USAGE_"

_SECONDS_PER_UNIT = {
    "ms": 0.001,
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600),
    **dict.fromkeys(["d", "day", "days"], 86_400),
    **dict.fromkeys(["w", "week", "weeks"], 604_800),
}
_SPAN_OF_TIME = r"(\d+(?:\.\d+)?)\s*([a-z]+)\s*"
_BYTES_PER_UNIT = {"": 1, "b": 1, "kb": 1000, "kib": 1 << 10, "mb": 10**6, "mib": 1 << 20}
_LARGEST_TEXT = 16 << 20


class SettingError(ValueError):
    """A setting has a value that cannot be used."""


@dataclasses.dataclass(frozen=True)
class Settings:
    """Each field's docstring is its entry in docs/reference/settings.md."""

    enabled: bool = False
    """Meter the process from its start."""
    db: Path | Literal["none"] | None = None
    """The store: a file, or a folder for `usage.duckdb`. By default that is in the user's data
    folder. `none` keeps nothing locally."""
    disable: frozenset[str] = frozenset()
    """Integrations to leave off, by name. See docs/reference/switching-on.md#integrations."""
    http: Literal["models", "all"] = "models"
    """`all` also stores HTTP requests that are no model calls, in the view `records`."""
    read_bodies: bool = True
    """Off records only bytes, timing and status. No run is then inferred, and batches stay
    unmetered."""
    inject_usage: bool = True
    """Ask OpenAI-style streams to report their usage. See
    docs/reference/capture.md#asking-streams-for-usage."""
    otlp: bool = True
    """Off ignores the endpoint in `OTEL_EXPORTER_OTLP_*`. See docs/reference/shipping.md."""
    otlp_endpoint: str | None = None
    """An OTLP/HTTP collector for the meter's spans alone. See docs/reference/shipping.md."""
    persist_interval: float = 30.0
    """How many seconds pass before an app moves its journal into the store. It also takes a
    duration such as `5m`. With `0` only commands move it."""
    launch_id: str | None = None
    """Set by `otel-usage run`, to find that command's spans."""
    agent: str | None = None
    """The agent's name, where the code declares none. It beats a framework's names. By default it
    is the service or the script."""
    agent_version: str | None = None
    """The agent's version, where the code declares none."""
    session: str | None = None
    """The session, where the code declares none."""
    user: str | None = None
    """The user, where the code declares none."""
    capture_content: bool = False
    """Keep prompts, answers, tool arguments and results. See
    docs/explanation/privacy.md#content."""
    otlp_content: bool = False
    """Let captured content be shipped to collectors."""
    max_response_size: int = 65_536
    """How many bytes of each captured text are kept, up to `16MiB`."""
    prices: Path | Literal["none"] | None = None
    """A file of your own prices, or `none` to drop them. See
    docs/reference/prices.md#your-own-prices."""
    live_cost: bool = False
    """Price each call in the app, as it ends. See docs/reference/metrics.md#cost-in-the-app."""
    metrics: bool = False
    """Record OpenTelemetry metrics. See docs/reference/metrics.md#opentelemetry."""
    budget: tuple[limits.Limit, ...] = ()
    """Limits such as `run:2usd,user/day:5usd`. See docs/reference/budgets.md."""
    budget_faults: tuple[str, ...] = ()
    """What is wrong with the items that `budget` leaves out. It is no setting itself."""
    budget_store: str | None = dataclasses.field(default=None, repr=False)
    """The URL of a Redis server for shared limits. By default they are in a file beside the store.
    See docs/reference/budgets.md#the-ledger."""
    budget_tz: str = "UTC"
    """The time zone in which the periods of shared limits begin."""
    budget_fail_closed: bool = False
    """Refuse calls while the ledger of shared limits cannot be reached."""
    alert_url: str | None = dataclasses.field(default=None, repr=False)
    """A webhook for the alerts of budgets and of `check`. See docs/reference/budgets.md#alerts."""
    alert_thresholds: tuple[Decimal, ...] = (Decimal("0.8"), Decimal(1))
    """The shares of a budget at which an alert is sent."""
    cache_ttl: float = 5.0
    """How many seconds old a total of the server may be."""
    ring_size: int = 1000
    """How many recent calls `otel_usage.snapshot()` has."""
    token: str | None = dataclasses.field(default=None, repr=False)
    """What clients of the server and the proxy must send. Any address but loopback needs one."""
    plugins: tuple[object, ...] = ()
    """Plugins, each as `module:object` or `file.py:object`. See docs/reference/plugins.md."""
    backends: Mapping[str, NamedBackend] = dataclasses.field(default_factory=dict)
    """Names for base URLs. See docs/reference/plugins.md#backends-aliases-and-key-names."""
    aliases: Mapping[str, Alias] = dataclasses.field(default_factory=dict)
    """Names that stand for a model or a backend, such as `fast=gpt-5-mini`."""
    key_names: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """Names for the fingerprints of API keys, such as `3f2a9c81d04e=search-team`."""
    # None leaves the store's own policy as it is.
    retention_days: float | None = None
    """How many days the store keeps. `0` is no limit. See docs/reference/retention.md."""
    max_records: int | None = None
    """How many spans the store keeps. `0` is no limit."""
    cleanup_interval_hours: float | None = None
    """How often old spans are removed. `0` leaves that to `otel-usage prune`."""
    archive: bool | None = None
    """Move old spans to Parquet files, instead of deleting them."""

    @property
    def store(self) -> Path | None:
        """The database file to use, or None when spans go to OTLP alone."""
        if self.db is None:
            return data_folder() / "usage.duckdb"
        return None if self.db == "none" else self.db


def data_folder() -> Path:
    import platformdirs

    return platformdirs.user_data_path("otel-usage", appauthor=False)


def parse_duration(text: str) -> float | None:
    """The seconds in `90s`, `1h30m` or `3 days`; None if the text is no such thing."""
    text = text.strip().lower()
    if not re.fullmatch(f"(?:{_SPAN_OF_TIME})+", text):
        return None
    parts = re.findall(_SPAN_OF_TIME, text)
    if any(unit not in _SECONDS_PER_UNIT for _, unit in parts):
        return None
    return sum(float(amount) * _SECONDS_PER_UNIT[unit] for amount, unit in parts)


def find_zone(text: str) -> str | None:
    """The zone that is written like `america/new york`, by its own name."""
    import zoneinfo

    wanted = text.lower().replace(" ", "_")
    return next((name for name in zoneinfo.available_timezones() if name.lower() == wanted), None)


def _switch(text: str) -> bool:
    if text.lower() in ("1", "true", "yes", "on"):
        return True
    if text.lower() in ("0", "false", "no", "off"):
        return False
    raise ValueError("use 1 or 0 (or true/false, yes/no, on/off)")


def _http(text: str) -> str:
    if text.lower() not in ("models", "all"):
        raise ValueError("use models or all")
    return text.lower()


def _interval(text: str) -> float:
    seconds = parse_duration(text if text[-1].isalpha() else f"{text}s")
    if seconds is None or not math.isfinite(seconds):
        raise ValueError("use a duration such as 30s or 5m, or 0")
    return seconds


def _length(unit: str, text: str) -> float:
    # In a setting that deletes, `3m` must not pass for three months.
    seconds = (
        None
        if unit == "d" and text.lower().endswith("m")
        else parse_duration(text if text[-1].isalpha() else text + unit)
    )
    if seconds is None or seconds > 10**11:
        raise ValueError(f"use a number of {'days' if unit == 'd' else 'hours'}, or 0")
    return seconds / _SECONDS_PER_UNIT[unit]


def _records(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,15}|[0-9]{1,3}(?:[,_ ][0-9]{3}){1,4}", text):
        raise ValueError("use a whole number, or 0 for no limit")
    return int(re.sub(r"\D", "", text))


def _ring_size(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,7}", text.replace("_", "")) or not 0 < int(text) <= 10**6:
        raise ValueError("use a whole number from 1 to 1000000")
    return int(text)


def _size(text: str) -> int:
    found = re.fullmatch(r"([0-9]{1,10})\s*(|b|kb|kib|mb|mib)", text.lower().replace("_", ""))
    size = int(found[1]) * _BYTES_PER_UNIT[found[2]] if found else 0
    if not 0 < size <= _LARGEST_TEXT:
        raise ValueError("use a size from 1 byte to 16MiB, such as 65536 or 64KiB")
    return size


def _db(text: str) -> Path | str:
    if text.lower() == "none":
        return "none"
    if text.lower().startswith(("clickhouse:", "clickhouses:", "chdb:")):
        raise ValueError(
            "only reports read ClickHouse. An app reaches it through a collector: set "
            "OTEL_EXPORTER_OTLP_ENDPOINT, and this to a file or none"
        )
    if "://" in text or "\0" in text or text == ":memory:":
        raise ValueError("use the path of a file, or none")
    try:
        path = Path(text).expanduser()
    except RuntimeError:
        raise ValueError("that home folder is not known") from None
    return path / "usage.duckdb" if text.endswith(("/", os.sep)) else path


def _prices(text: str) -> Path | str:
    return "none" if text.lower() == "none" else Path(os.path.expanduser(text))  # noqa: PTH111


def _endpoint(text: str) -> str:
    url = urlsplit(text)
    if url.scheme not in ("http", "https") or not url.hostname:
        raise ValueError("use a URL such as http://localhost:4318")
    return text


def _url(schemes: tuple[str, ...], example: str, text: str) -> str:
    with contextlib.suppress(ValueError):  # its message may quote a password
        url = urlsplit(text)
        if url.scheme in schemes and (url.hostname or url.scheme == "unix") and url.port != 0:
            return re.sub("^valkey", "redis", url.scheme) + text[len(url.scheme) :]
    raise ValueError(f"use a URL such as {example}")


def _zone(text: str) -> str:
    if text.upper() == "UTC":
        return "UTC"
    import zoneinfo

    with contextlib.suppress(LookupError, ValueError, OSError):
        return zoneinfo.ZoneInfo(text).key
    if name := find_zone(text):
        return name
    raise ValueError("use a zone such as Europe/Paris")


def _thresholds(given: object) -> tuple[Decimal, ...]:
    """A number without `%` is a percentage if it is above 1, and else a fraction."""
    items = given if isinstance(given, list | tuple) else re.split("[,;]", str(given))
    shares = set()
    for item in filter(None, (str(each).strip() for each in items)):
        found = re.fullmatch(r"([0-9]{0,4}\.?[0-9]{1,4})\s*(%?)", item)
        if not (found and (number := Decimal(found[1]))):
            raise ValueError("use percentages such as 50%,80%,100%")
        shares.add(number / 100 if found[2] or number > 1 else number)
    return tuple(sorted(shares))


_SECRET = ("budget_store", "alert_url")
_TABLES: dict[str, Callable[[Any], object]] = {
    "disable": parse_names,
    "plugins": parse_plugins,
    "backends": parse_backends,
    "aliases": parse_aliases,
    "key_names": parse_key_names,
    "budget": limits.read,
    "alert_thresholds": _thresholds,
}
_PARSERS: dict[str, Callable[[str], object]] = {
    **_TABLES,
    "enabled": _switch,
    "db": _db,
    "http": _http,
    "read_bodies": _switch,
    "inject_usage": _switch,
    "otlp": _switch,
    "otlp_endpoint": _endpoint,
    "persist_interval": _interval,
    **dict.fromkeys(["launch_id", "agent", "agent_version", "session", "user"], str),
    "capture_content": _switch,
    "otlp_content": _switch,
    "max_response_size": _size,
    "prices": _prices,
    "live_cost": _switch,
    "metrics": _switch,
    "budget_store": functools.partial(
        _url, ("redis", "rediss", "valkey", "valkeys", "unix"), "redis://localhost:6379/0"
    ),
    "budget_tz": _zone,
    "budget_fail_closed": _switch,
    "alert_url": functools.partial(_url, ("http", "https"), "https://example.com/hook"),
    "cache_ttl": _interval,
    "ring_size": _ring_size,
    "token": str,
    "retention_days": functools.partial(_length, "d"),
    "max_records": _records,
    "cleanup_interval_hours": functools.partial(_length, "h"),
    "archive": _switch,
}


def load(
    arguments: Mapping[str, object] | None = None,
    *,
    strict: bool | Literal["file"] = False,
    folder: str | None = None,
) -> Settings:
    """Read the settings. A bad one warns and falls back, or raises `SettingError` if `strict`.

    With `strict="file"` only a fault in the TOML file raises.

    Relative paths start at `folder`, by default the working directory. Those in the TOML file
    start at that file.
    """

    def complain(message: str, *, in_file: bool = True) -> None:
        if strict is True or (strict and in_file):
            raise SettingError(message)
        problems.warn(message, f"{message}. Ignoring it.")

    _warn_of_unknown_variables()
    values: dict[str, Any] = {}
    for label, name, raw, base in _sources(arguments or {}, Path(folder or ""), complain):
        text = "" if raw is None else str(raw).strip()
        in_file = not label.startswith((PREFIX, "the argument"))
        if name not in _PARSERS:
            complain(f"{label} is not a setting{_suggestion(name)}", in_file=in_file)
        elif text and name not in values and name in _TABLES:
            try:
                value: Any = _TABLES[name](raw)
                if name == "budget":
                    value, faults = value
                    values["budget_faults"] = tuple(f"{label}: {each}" for each in faults)
                values[name] = _anchored(value, base) if name == "plugins" else value
            except ValueError as error:
                complain(f"{label} cannot be used: {error}", in_file=in_file)
        elif text and name not in values:
            try:
                if isinstance(raw, list | dict):
                    raise ValueError("give a single value")
                if isinstance(raw, float) and _PARSERS[name] is str:  # 1.10 would become 1.1
                    raise ValueError("put it in quotes")
                value = _PARSERS[name](text)
                if isinstance(value, Path):
                    value = _file_at(base / value) if name == "db" else (base / value).absolute()
                values[name] = value
            except (ValueError, OSError) as error:
                interruptions.reraise(error)
                # An address may hold a password.
                is_secret = name in _SECRET or ":/" in text or "@" in text
                shown = "an address" if is_secret else repr(text)
                complain(f"{label} is set to {shown}: {error}", in_file=in_file)
    for fault in values.get("budget_faults", ()):
        problems.warn(fault, f"{fault}. Keeping the other limits.")
    return Settings(**values)


def as_written(name: str, arguments: Mapping[str, object]) -> str:
    """The strongest text that was given for a setting, unchecked."""
    given = _sources(arguments, Path(), lambda complaint: None)
    texts = (str(raw).strip() for _, each, raw, _ in given if each == name and raw is not None)
    return next(filter(None, texts), "")


def _anchored(plugins: Any, base: Path) -> tuple[object, ...]:
    return tuple(
        str((base / os.path.expanduser(each)).absolute())  # noqa: PTH111
        if isinstance(each, str) and ".py:" in each
        else each
        for each in plugins
    )


def _file_at(path: Path) -> Path:
    # Links are resolved, so that every name for a store leads to the same journal.
    return Path(os.path.realpath(path / "usage.duckdb" if path.is_dir() else path))


def _suggestion(name: str, spell: Callable[[str], str] = str) -> str:
    import difflib

    close = difflib.get_close_matches(name, [*_PARSERS, "config"], n=1)
    return f" (did you mean {spell(close[0])}?)" if close else ""


def _warn_of_unknown_variables() -> None:
    """Only a warning, since another version of this package may know the name."""
    known = {PREFIX + name.upper() for name in (*_PARSERS, "config")}
    for variable in os.environ.keys() - known:
        if variable.upper().startswith(PREFIX):
            hint = _suggestion(_setting_name(variable), lambda name: PREFIX + name.upper())
            problems.warn(variable, f"{variable!r} is not a setting{hint}. Ignoring it.")


def is_sdk_disabled() -> bool:
    return os.environ.get("OTEL_SDK_DISABLED", "").strip().lower() == "true"


def config_file(folder: str | None) -> Path | None:
    file = os.environ.get(PREFIX + "CONFIG", "").strip()
    return Path(folder or "", os.path.expanduser(file)) if file else None  # noqa: PTH111


def _sources(
    arguments: Mapping[str, object], folder: Path, complain: Callable[[str], None]
) -> Iterator[tuple[str, str, object, Path]]:
    """Each given value, strongest first, with its label for messages and its base for paths."""
    for name, value in arguments.items():
        yield f"the argument {name}", name, value, folder
    for name in _PARSERS:
        variable = PREFIX + name.upper()
        yield variable, name, os.environ.get(variable), folder
    if path := config_file(str(folder)):
        try:
            table = _read_toml(path)
        except (OSError, ValueError) as error:
            interruptions.reraise(error)
            complain(f"{PREFIX}CONFIG names {path}, which cannot be read: {error}")
            return
        for key, value in table:
            yield f"{key!r} in {path}", _setting_name(key), value, path.parent


def _setting_name(key: str) -> str:
    return key.strip().lower().replace("-", "_").removeprefix(PREFIX.lower())


def _read_toml(path: Path) -> list[tuple[str, object]]:
    import tomllib

    from otel_usage_exporter.runtime.text import read_text

    table = tomllib.loads(read_text(path))
    if len(table) == 1:
        [(heading, inner)] = table.items()
        if isinstance(inner, dict) and _setting_name(heading) == "otel_usage":
            table = inner
    names = [_setting_name(key) for key in table]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"it sets {repeated[0]} twice")
    return list(table.items())
