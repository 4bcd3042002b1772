"""Reads a file in pieces for a task, and prints processor seconds, windows and peak bytes."""

import json
import sys
import time

from benchmarks.support.read_alone import peak_bytes
from semipfl.core.task import TaskSpec
from semipfl.loading.in_pieces import read_pieces
from semipfl.preprocessing.windows import cut_windows

if __name__ == "__main__":
    task = TaskSpec.model_validate_json(sys.argv[2])
    windows = sum(
        len(cut_windows(piece.dataset.recordings, task.window))
        for piece in read_pieces(sys.argv[1], None, task, ignore_labels=True)
    )
    print(json.dumps([time.process_time(), windows, peak_bytes()]))
