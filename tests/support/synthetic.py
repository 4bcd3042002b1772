"""Small made-up recordings in which each activity has its own rhythm and posture."""

import numpy as np

from semipfl.core.recording import UNLABELLED, Dataset, Recording

CHANNELS = ("accel_x", "accel_y", "accel_z")
CLASSES = ("run", "sit", "walk")
RATE_HZ = 25.0


def synthetic_recording(subject, seconds_per_class=40, seed=0, labelled=True):
    """One unbroken recording that passes through every class."""
    rng = np.random.default_rng([seed, *subject.encode()])
    time = np.arange(int(seconds_per_class * RATE_HZ)) / RATE_HZ
    pace = rng.uniform(0.9, 1.1)
    parts = []
    for hertz, amplitude, posture in (
        (3.0, 5.0, (0, 9.8, 0)),
        (0.3, 0.1, (6.9, 0, 6.9)),
        (1.6, 2.0, (2, 9.6, 0)),
    ):
        wave = np.sin(2 * np.pi * hertz * pace * time[:, None] + rng.uniform(0, 6, 3))
        parts.append(posture + amplitude * wave + rng.normal(0, 0.3, wave.shape))
    labels = np.repeat(np.arange(len(CLASSES), dtype=np.int16), len(time))
    if not labelled:
        labels[:] = UNLABELLED
    return Recording(subject, np.concatenate(parts).astype(np.float32), labels)


def synthetic_dataset(subjects, **options):
    recordings = tuple(synthetic_recording(subject, **options) for subject in subjects)
    return Dataset(recordings, CHANNELS, RATE_HZ, CLASSES)


def write_csv(path, recording, channels=CHANNELS, classes=CLASSES):
    lines = [",".join(["time", *channels, "label"])]
    for index, (row, label) in enumerate(zip(recording.samples, recording.labels, strict=True)):
        name = "" if label == UNLABELLED else classes[label]
        lines.append(",".join([f"{index / RATE_HZ:.2f}", *(f"{v:.9g}" for v in row), name]))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path
