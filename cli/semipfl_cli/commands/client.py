"""`semipfl client`."""

from pathlib import Path
from typing import Any, get_args

import click

from semipfl.core.method import ClassMeansSharing
from semipfl.core.settings import parse_settings
from semipfl.preprocessing.options import ReadOptions
from semipfl.utils.allocator import keep_the_heap_small
from semipfl.utils.threads import limit_threads
from semipfl_cli.data_options import data_options
from semipfl_cli.grouped_help import GroupedCommand, flag_group
from semipfl_cli.options import settings_option
from semipfl_cli.signals import stop_on_signal
from semipfl_client.daemon import run_daemon
from semipfl_client.settings import ClientSettings

_flag = settings_option(ClientSettings)


class _RuleText(click.types.StringParamType):
    name = "rule"
    envvar_list_splitter = ";"  # a rule has spaces in it


@click.command("client", cls=GroupedCommand)
@flag_group(
    "Joining",
    click.option("--state", required=True, type=Path, metavar="DIR", help="The state folder."),
    _flag("invite", "The coordinator's invite. Needed until enrolled.", metavar="FILE_OR_TEXT"),
    _flag("name", "The device's name. The host's name with a random suffix by default."),
    _flag("server", "Reach the coordinator here, not where the invite says.", metavar="H:P"),
    _flag("plaintext", "Accept a coordinator that uses no TLS."),
    _flag("enrol_again", "Enrol afresh with --invite, as after being deleted."),
)
@flag_group(
    "Training",
    click.option("--data", metavar="SRC", help="This device's recordings, watched for more."),
    _flag("rounds", "Exit after this many rounds, with the model saved.", type=int),
    _flag(
        "pause",
        "Do a round this many seconds after each. Without it or --rounds, the device does one "
        "when its data, its labels or the fleet's model has changed.",
        type=float,
    ),
    _flag("evaluation", "Labelled recordings to score on and never train on.", metavar="SRC"),
    _flag("holdout", "Without --evaluation, the share of labels to score on, if there are enough."),
    _flag("max_training_mb", "Memory for training windows; more are thinned evenly.", type=float),
    _flag(
        "missing_channels",
        "The task's channels that this device has no sensor for, such as 'gyro_*', or none. A new "
        "device finds that out by itself. It is remembered.",
        metavar="GLOBS",
    ),
    click.option("--threads", default=1, type=click.IntRange(1), help="Threads for the maths."),
)
@flag_group(
    "Live samples",
    _flag(
        "source",
        "Read live samples from serial:PORT, mqtt://HOST/TOPIC or iio:NAME, and print predictions.",
        metavar="URL",
    ),
    _flag("stdin", "Take live samples as CSV on standard input, and print predictions."),
    _flag("http", "Take live samples and serve the device's page here.", metavar="[HOST:]PORT"),
    _flag("smooth", "Label each live window with the help of those before it."),
    _flag("details", "Add the columns time, file and status to the printed predictions."),
    _flag("live_mb", "Disk for live samples. Labelled ones are kept beyond it.", type=float),
    click.option(
        "--rule",
        multiple=True,
        type=_RuleText(),
        help="Call --webhook on, say, 'walk for 10s above 0.8'. Repeat it for more.",
    ),
    _flag("webhook", "Where rules post their alerts.", metavar="URL"),
    _flag("questions", "Ask what the wearer is doing, at most this often a day."),
)
@flag_group(
    "What leaves the device",
    click.option(
        "--receive-only/--no-receive-only",
        default=None,
        help="Take the fleet's models, and send no update. The choice is remembered.",
    ),
    _flag(
        "class_means",
        "Send the wearer's class means, add them only to secure sums, or keep them. The choice is "
        "remembered. A new state folder starts with send.",
        type=click.Choice(get_args(ClassMeansSharing)),
    ),
    click.option(
        "--share-metrics/--no-share-metrics",
        default=True,
        help="Tell the dashboard the loss, score, label counts and mixture weights.",
    ),
    click.option(
        "--share-health/--no-share-health",
        default=None,
        help="With the metrics, tell it the time of the last samples, wear time, signal faults and "
        "the model's fit. The choice is remembered. A new state folder starts with it on.",
    ),
    _flag(
        "share_daily_totals",
        "Tell it the minutes of each activity on each day, past days included.",
    ),
    _flag("share_confusion", "Tell it the confusion matrix too."),
    _flag("share_statistics", "Add class statistics, once, to a secure sum that helps the fleet."),
    _flag(
        "privacy_epsilon",
        "Send only with differential privacy, within this budget. It is remembered.",
        type=float,
    ),
    _flag("privacy_delta", "The budget's delta."),
    _flag("privacy_releases", "How many updates the budget is spread over."),
    _flag("end_privacy", "Stop using differential privacy, and send without noise."),
)
@flag_group("Reading recordings", data_options)
def command(read_options: ReadOptions, threads: int, **flags: Any) -> None:
    """Run the edge daemon. Recordings never leave the device."""
    keep_the_heap_small()
    limit_threads(threads)
    run_daemon(parse_settings(ClientSettings, flags), read_options, stop_on_signal())
