"""Which devices' class means agree with the rest, so that a minority cannot steer the fleet.

All tests use medians, which hold until half of the points are bad. A mean is left out if

- it lies much further from its class's median than most do;
- it leans toward another class much more than most do (by Iglewicz and Hoaglin's modified z-score),
  which also catches an honest device that has named a cluster wrongly; or
- many of the same device's other means were left out.

Last, the reference guards the names: two classes whose medians lie the opposite way round from the
reference people's have been swapped, and no mean of either counts.
"""

from collections import Counter

import numpy as np

_FAR = 4.0  # times the median squared distance
_LEANING = 3.5  # modified z-score
_LEAST_LEAN = 0.35  # of the way to the other class, which is always allowed
_MOST_LEFT_OUT = 0.5  # of a device's classes


def agreeing(
    points: list[dict[str, np.ndarray]], anchors: list[np.ndarray], whitener: np.ndarray
) -> list[set[str]]:
    """For each class, the devices among `points` whose mean counts.

    `anchors` has the reference people's means of each class, (person, input), already whitened.
    """
    size = len(whitener)
    whitened = [np.reshape(list(own.values()), (len(own), size)) @ whitener for own in points]
    everyone = [np.vstack(pair).astype(np.float32) for pair in zip(whitened, anchors, strict=True)]
    shown = [label for label, own in enumerate(everyone) if len(own)]
    centres = np.stack([np.median(everyone[label], axis=0) for label in shown])
    kept: list[set[str]] = [set() for _ in points]
    for place, label in enumerate(shown):
        fits = _fits(everyone[label], centres[place], np.delete(centres, place, axis=0))
        kept[label] = {name for name, ok in zip(points[label], fits, strict=False) if ok}
    sent = Counter(name for own in points for name in own)
    passed = Counter(name for own in kept for name in own)
    suspects = {name for name in sent if passed[name] < (1 - _MOST_LEFT_OUT) * sent[name]}
    swapped = _swapped(whitened, anchors)
    return [set() if label in swapped else own - suspects for label, own in enumerate(kept)]


def _fits(points: np.ndarray, centre: np.ndarray, others: np.ndarray) -> np.ndarray:
    offsets = points - centre
    distances = (offsets * offsets).sum(axis=1)
    gaps = others - centre
    lean = offsets @ gaps.T / ((gaps * gaps).sum(axis=1) + 1e-6)
    lean -= np.median(lean, axis=0)
    allowed = np.maximum(_LEANING * 1.4826 * np.median(np.abs(lean), axis=0), _LEAST_LEAN)
    return (distances <= _FAR * np.median(distances)) & (lean <= allowed).all(axis=1)


def _swapped(whitened: list[np.ndarray], anchors: list[np.ndarray]) -> set[int]:
    """Classes c and k for which (fleet_c - fleet_k) . (reference_c - reference_k) < 0."""
    both = [c for c, own in enumerate(whitened) if len(own) and len(anchors[c])]
    if not both:
        return set()
    fleet = np.stack([np.median(whitened[label], axis=0) for label in both])
    products = fleet @ np.stack([anchors[label].mean(axis=0) for label in both]).T
    own = products.diagonal()
    crossed = own[:, None] + own < products + products.T
    np.fill_diagonal(crossed, False)
    return {label for label, row in zip(both, crossed, strict=True) if row.any()}
