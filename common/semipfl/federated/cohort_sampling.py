"""Who is in a cohort."""

from collections.abc import Sequence

import numpy as np


def draw_cohort(ready: Sequence[str], size: int, seed: int) -> list[str]:
    """`size` devices drawn uniformly without replacement, in the order of `ready`."""
    drawn = np.random.default_rng(seed).choice(len(ready), size, replace=False)
    return [ready[index] for index in sorted(drawn)]
