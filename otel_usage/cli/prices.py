"""`otel-usage prices`."""

from typing import Any

import click

from otel_usage.cli import errors, options, source_options
from otel_usage.query.messages import home_as_tilde
from otel_usage.rendering import formats
from otel_usage.rendering.screen import Screen


@click.command(
    "prices",
    cls=errors.Command,
    examples=[
        "otel-usage prices --since 7d",
        "otel-usage prices --update",
        "otel-usage prices --prices prices.toml",
    ],
    hidden_options=["--server", "--tool"],
)
@click.option("--update", is_flag=True, help="First fetch the newest data of genai-prices.")
@click.option("--url", metavar="URL", help="Fetch it from this mirror.")
@source_options.add_options
@options.output_format
def command(update: bool, url: str | None, output_format: str, **selection: Any) -> None:
    """List each model's rates, or why it has no price.

    Each rate comes with the rule that gave it.
    """
    from otel_usage.query.reports import prices
    from otel_usage.rendering import price_list
    from otel_usage_exporter.prices import overrides

    if url and not update:
        raise click.UsageError("--url is for --update.")
    stderr = Screen(stderr=True)
    if update:
        from otel_usage.maintenance import price_update

        with errors.exit_on(price_update.UpdateError):
            file = price_update.update(url)
        stderr.say(
            f"Saved {home_as_tilde(file)}. It prices new calls and those that had no price. Apps "
            "use it from their next start. `otel-usage reprice` applies it to past costs."
        )
        if not options.has_store(selection["db"]):
            return
    with source_options.open_selected(**selection) as source:
        used = prices.fetch_used(source)
        own = overrides.decode(source.price_overrides())
        everything = prices.fetch_used(source.unfiltered()) if source.parameters and own else used
        heading = source.describe()
    found = prices.by_model(used)
    if output_format == "table":
        price_list.draw(screen := Screen(), heading, found.rows)
    else:
        formats.write(output_format, *found)
        screen = stderr
    for warning in prices.warnings(everything, own):
        screen.say(warning, "yellow")
