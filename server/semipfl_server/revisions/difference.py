"""Says how two references differ. The order and names of their files are no difference."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from semipfl.core.recording import Dataset, Recording
from semipfl.preprocessing.names import listing
from semipfl.preprocessing.paging import pieces

# Of a channel's largest value. Another processor or release may round differently as it resamples.
_ROUNDING = 1e-5


def changed_names(what: str, old: Collection[str], new: Collection[str]) -> list[str]:
    changes = {"lack": set(old) - set(new), "add": set(new) - set(old)}
    return [
        f"the {what} now {verb} {listing(sorted(names), 40)}"
        for verb, names in changes.items()
        if names
    ]


def differences(old: Dataset, new: Dataset) -> list[str]:
    """Empty if they hold the same samples with the same labels."""
    found = changed_names("reference subjects", old.subjects, new.subjects)
    if set(old.channels) != set(new.channels):
        return found + changed_names("channels", old.channels, new.channels)
    for subject in new.subjects:
        if subject in old.subjects:
            found += _of_subject(old, new, subject)
    return found


def _of_subject(old: Dataset, new: Dataset, subject: str) -> list[str]:
    columns = [new.channels.index(name) for name in old.channels]
    old_names = (*old.classes, "no label")
    new_names = (*new.classes, "no label")
    codes = np.array([new_names.index(n) if n in new_names else -2 for n in old.classes] + [-1])
    unmatched: defaultdict[int, list[Recording]] = defaultdict(list)
    for recording in old.of_subject(subject):
        unmatched[len(recording.samples)].append(recording)
    relabelled: Counter[str] = Counter()
    added = 0
    for recording in new.of_subject(subject):
        candidates = unmatched[len(recording.samples)]
        alike = [n for n, own in enumerate(candidates) if _same_samples(own, recording, columns)]
        if not alike:
            added += len(recording.samples)
            continue
        changes = {n: codes[candidates[n].labels] != recording.labels for n in alike}
        best = min(alike, key=lambda n: changes[n].sum())
        pairs = np.stack([candidates.pop(best).labels, recording.labels])[:, changes[best]]
        for (was, now), count in _counted(pairs):
            relabelled[f"from {old_names[was]} to {new_names[now]}"] += count
    removed = sum(length * len(left) for length, left in unmatched.items())
    told = [f"{count / new.rate_hz:g} s {change}" for change, count in relabelled.most_common()]
    found = [f"{subject} is relabelled: {listing(told, 6)}"] if told else []
    for count, verb in ((removed, "loses"), (added, "gains")):
        if count:
            found.append(f"{subject} {verb} {count / new.rate_hz:g} s of recordings")
    return found


def _counted(pairs: np.ndarray) -> list[tuple[list[int], int]]:
    if not pairs.size:
        return []
    distinct, counts = np.unique(pairs, axis=1, return_counts=True)
    return list(zip(distinct.T.tolist(), counts.tolist(), strict=True))


def _same_samples(old: Recording, new: Recording, columns: Sequence[int]) -> bool:
    for first, stop in pieces(0, len(old.samples)):
        before = old.samples[first:stop]
        change = np.abs(new.samples[first:stop][:, columns] - before)
        if (change > _ROUNDING * np.abs(before).max(axis=0)).any():
            return False
    return True
