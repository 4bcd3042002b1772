"""`semipfl label`."""

import csv
import sys
from datetime import datetime, tzinfo
from pathlib import Path

import click

from semipfl.utils.spreadsheet import as_text_cell
from semipfl_client.data.label_book import LabelBook, LabelInterval
from semipfl_client.history.zones import client_tzinfo
from semipfl_client.labels.labelling import Labelled, Labeller, parse_time
from semipfl_client.store import LocalStore


@click.command("label")
@click.argument("activity", required=False)
@click.option("--state", required=True, type=Path, metavar="DIR", help="A device's state folder.")
@click.option("--now", is_flag=True, help="The latest samples. The default without --start.")
@click.option("--seconds", type=float, help="How far --now reaches back: 10.")
@click.option("--start", metavar="TIME", help="Seconds as predictions show them, or a date.")
@click.option("--end", metavar="TIME", help="The same.")
@click.option("--file", type=Path, help="The data file that is meant. Live samples by default.")
@click.option("--clear", is_flag=True, help="In place of ACTIVITY: take the labels away.")
@click.option("--undo", is_flag=True, help="In place of ACTIVITY: withdraw the latest label.")
@click.option("--list", "listing", is_flag=True, help="Print all labels given so far, as CSV.")
def command(
    activity: str | None,
    state: Path,
    now: bool,
    seconds: float | None,
    start: str | None,
    end: str | None,
    file: Path | None,
    clear: bool,
    undo: bool,
    listing: bool,
) -> None:
    """Say what the wearer was doing. The model learns from it with no restart.

    ACTIVITY is a class, "not worn" or "none of these". The last two are not trained on.
    A time with no zone is in the client's --timezone, or else the system's.
    """
    if (activity is not None) + clear + undo + listing != 1:
        raise click.UsageError("give one of ACTIVITY, --clear, --undo and --list")
    store = LocalStore(state)
    labeller = Labeller(store)
    zone = client_tzinfo(store)
    if listing:
        _print_intervals(LabelBook(state).intervals(), zone)
    elif undo:
        if now or (seconds, start, end, file) != (None, None, None, None):
            raise click.UsageError("--undo takes the latest label; for an interval, use --clear")
        interval = LabelBook(state).undo()
        click.echo(f"Undone: {interval.activity or 'the clearing'} {_where(interval, zone)}")
    elif start is None and end is None:
        _report(labeller.label_now(activity, seconds, file), zone)
    elif start is None or end is None or now or seconds is not None:
        raise click.UsageError("give --start and --end, or --now")
    else:
        span = (parse_time(start, zone), parse_time(end, zone))
        _report(labeller.label_interval(activity, *span, file), zone)


def _report(done: Labelled, zone: tzinfo | None) -> None:
    interval = done.interval
    action = "Cleared" if interval.activity is None else f"Labelled as {interval.activity}"
    if done.windows is None:
        effect = (
            "no window matches so far; it applies to any samples dated then that are still to come"
        )
    else:
        effect = f"{done.windows} window{'s' * (done.windows != 1)}"
    if done.flagged and interval.label is not None:
        effect += f", of which {done.flagged} are not_worn or bad_signal, and are not learnt from"
    if done.windows and interval.status is not None:
        effect += ", not to be trained on"
    click.echo(f"{action} {_where(interval, zone)}: {effect}")


def _where(interval: LabelInterval, zone: tzinfo | None) -> str:
    start, end = _times(interval, zone)
    place = f" s of {interval.file or 'the live stream'}" if interval.place else ""
    return f"from {start} to {end}{place}"


def _print_intervals(intervals: list[LabelInterval], zone: tzinfo | None) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["start", "end", "label", "file", "stream", "asked"])
    for interval in intervals:
        texts = (
            as_text_cell(text or "") for text in (interval.activity, interval.file, interval.stream)
        )
        writer.writerow([*_times(interval, zone), *texts, "yes" if interval.asked else "no"])


def _times(interval: LabelInterval, zone: tzinfo | None) -> list[str]:
    if interval.place:
        return [f"{interval.start:.3f}", f"{interval.end:.3f}"]
    moments = (
        datetime.fromtimestamp(time).astimezone(zone) for time in (interval.start, interval.end)
    )
    return [moment.isoformat(timespec="seconds") for moment in moments]
