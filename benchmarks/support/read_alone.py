"""Reads one source in a process of its own, so that the peak of memory is that read's."""

import json
import sys
import time
from pathlib import Path

from semipfl.loading.source import read_source


def peak_bytes(process: int | str = "self") -> int:
    """From /proc, because a child's `ru_maxrss` starts at its parent's."""
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024


if __name__ == "__main__":
    started = time.process_time()
    dataset = read_source(sys.argv[1])
    seconds = time.process_time() - started
    array = sum(recording.samples.nbytes for recording in dataset.recordings)
    print(json.dumps([seconds, array, peak_bytes()]))
