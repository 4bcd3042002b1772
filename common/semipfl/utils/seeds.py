"""Seeds that are the same in a simulation and over the network. Never use them for secrets."""

import hashlib


def derive_seed(*parts: int | str) -> int:
    """A 63-bit seed that depends on every part, in any process and on any machine."""
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "big") >> 1


def step_seed(run_seed: int, device: str, device_rounds: int, step: int) -> int:
    """The seed of one step of the solo round that follows a device's first `device_rounds`."""
    return derive_seed(run_seed, "solo", device, device_rounds, step)


def cohort_seed(run_seed: int, cohorts_opened: int) -> int:
    """The seed of the cohort round that follows the first `cohorts_opened`."""
    return derive_seed(run_seed, "cohort", cohorts_opened)


def phase_seed(seed_of_cohort: int, device: str, phase: int) -> int:
    return derive_seed(seed_of_cohort, device, phase)
