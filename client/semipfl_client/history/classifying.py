"""From recorded windows to the history's records."""

import numpy as np

from semipfl.core.task import TaskSpec
from semipfl.methods.classification import Verdicts
from semipfl.preprocessing.quality import OK, UNKNOWN, Flag
from semipfl_client.history.record import Origin, Record, RecordBuilder


def as_records(
    task: TaskSpec, verdicts: Verdicts, starts: np.ndarray, origin: Origin
) -> list[Record]:
    """`starts` are the windows' times, in seconds of their file or stream."""
    statuses = {flag.value: (flag.status, flag.reason) for flag in Flag}
    builder = RecordBuilder()
    seconds = task.window_seconds
    likeliest = verdicts.probabilities.argmax(axis=1)
    for row, start in enumerate(starts.tolist()):
        activity, reason = statuses[int(verdicts.flags[row])]
        if activity == OK:
            activity = UNKNOWN if verdicts.unknown[row] else task.classes[likeliest[row]]
        builder.add(origin, start, start + seconds, activity, reason)
    return builder.take()
