"""`otel-usage prune`."""

from datetime import UTC, datetime

import click

from otel_usage.cli import errors, options
from otel_usage.query import times
from otel_usage.query.messages import counted, printable


@click.command(
    "prune",
    cls=errors.Command,
    examples=[
        "otel-usage prune --before 30d --dry-run",
        "otel-usage prune --user alice",
    ],
)
@options.db_file
@click.option("--before", metavar="TIME", help="Remove what is older, whatever the policy says.")
@options.tz
@click.option("--user", metavar="ID", help="Erase this user's spans, everywhere.")
@click.option("--session", metavar="ID", help="Erase this session's spans, everywhere.")
@click.option("--dry-run", is_flag=True, help="Count them, and change nothing.")
def command(
    db: str | None,
    before: str | None,
    tz: str,
    user: str | None,
    session: str | None,
    dry_run: bool,
) -> None:
    """Remove old spans, or erase one person's data.

    Without options it removes what is past the store's retention.
    """
    from otel_usage.maintenance import prune

    if "" in (user, session) or None not in (user, session):
        raise click.UsageError("give the id of one user or one session.")
    cutoff = times.parse_time(before, times.parse_zone(tz), datetime.now(UTC), "--before")
    if before is not None and cutoff is None:
        raise click.BadParameter("give a time. For everything, write now.", param_hint="--before")
    store, settings = options.find_store(db), options.load_settings(db)
    if user or session:
        count, what = prune.erase(store, user, session, cutoff, dry_run=dry_run)
        if user and cutoff is None and not dry_run:
            prune.erase_from_budgets(settings, user)
    else:
        count, what = prune.apply_retention(store, settings, cutoff, dry_run=dry_run)
    verb = "Would remove" if dry_run else "Removed"
    click.echo(printable(f"{verb} {counted(count, 'span')} {what} from {store}."))
