"""Which devices' class means agree with the rest, so that a minority cannot steer the fleet.

A mean is left out if

- it and another of the device's means lie the opposite way round from the reference people's, so
  that their names are swapped;
- it lies much further from its class's median than most do, and not just a little way;
- it leans toward another class much more than most do (by Iglewicz and Hoaglin's modified z-score),
  which also catches an honest device that has named a cluster wrongly; or
- most of the same device's other means were left out.

The first test holds against any number of devices. Medians hold until half of the points are bad.
"""

from collections import Counter

import numpy as np

_CROSSED = -0.15  # a cosine. Between two close classes, people differ in any direction.
_FAR = 4.0  # times the median squared distance
_LEANING = 3.5  # modified z-score
_LEAST_LEAN = 0.3  # of the way to the other class, which is always allowed; more among few
_MOST_LEFT_OUT = 0.5  # of a device's classes


def agreeing(
    points: list[dict[str, np.ndarray]], anchors: list[np.ndarray], whitener: np.ndarray
) -> list[set[str]]:
    """For each class, the devices among `points` whose mean counts.

    `anchors` has the reference people's means of each class, (person, input), already whitened.
    """
    devices: dict[str, dict[int, np.ndarray]] = {}
    for label, sent in enumerate(points):
        whitened = np.reshape(list(sent.values()), (len(sent), len(whitener))) @ whitener
        for name, mean in zip(sent, whitened, strict=True):
            devices.setdefault(name, {})[label] = mean
    kept = [set(own) for own in points]
    for name, means in devices.items():
        for label in _misnamed(means, anchors):
            kept[label].remove(name)
    _drop_suspects(kept, devices)
    everyone = {
        label: np.vstack([*(devices[name][label] for name in sorted(names)), anchors[label]])
        for label, names in enumerate(kept)
        if names or len(anchors[label])
    }
    centres = np.stack([np.median(own, axis=0) for own in everyone.values()])
    for place, (label, own) in enumerate(everyone.items()):
        fits = _fits(own, centres[place], np.delete(centres, place, axis=0))
        kept[label] = {name for name, ok in zip(sorted(kept[label]), fits, strict=False) if ok}
    _drop_suspects(kept, devices)
    return kept


def _drop_suspects(kept: list[set[str]], devices: dict[str, dict[int, np.ndarray]]) -> None:
    passed = Counter(name for own in kept for name in own)
    suspects = {n for n, sent in devices.items() if passed[n] < (1 - _MOST_LEFT_OUT) * len(sent)}
    for own in kept:
        own -= suspects


def _fits(points: np.ndarray, centre: np.ndarray, others: np.ndarray) -> np.ndarray:
    offsets = points - centre
    distances = (offsets * offsets).sum(axis=1)
    gaps = others - centre
    squared_gaps = (gaps * gaps).sum(axis=1)
    lean = offsets @ gaps.T / (squared_gaps + 1e-6)
    lean -= np.median(lean, axis=0)
    allowed = np.maximum(
        _LEANING * 1.4826 * np.median(np.abs(lean), axis=0), _LEAST_LEAN + 1 / len(points)
    )
    # Of three, two may happen to be alike. That must not make an outlier of a third close by.
    near = _LEAST_LEAN**2 * squared_gaps.min() if len(others) else 0.0
    return (distances <= max(_FAR * np.median(distances), near)) & (lean <= allowed).all(axis=1)


def _misnamed(means: dict[int, np.ndarray], anchors: list[np.ndarray]) -> set[int]:
    """A device's classes c and k where own_c - own_k points against reference_c - reference_k."""
    both = [label for label in means if len(anchors[label])]
    if not both:
        return set()
    reference = np.stack([anchors[label].mean(axis=0) for label in both])
    own = np.stack([means[label] for label in both])
    lengths = np.sqrt(np.abs(_gap_products(own, own) * _gap_products(reference, reference)))
    crossed = _gap_products(own, reference) < _CROSSED * lengths - 1e-3
    return {label for label, row in zip(both, crossed, strict=True) if row.any()}


def _gap_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(first_c - first_k) . (second_c - second_k) for every c and k."""
    products = first @ second.T
    return products.diagonal()[:, None] + products.diagonal() - products - products.T
