"""What the owner has agreed to send. It is stored, so a forgotten flag never sends more."""

import logging
from typing import Literal

from pydantic import Field

from semipfl.core.errors import DamagedStateError, StateError
from semipfl.core.message import Message
from semipfl.core.method import ClassMeansSharing
from semipfl.core.settings import Settings, parse_settings
from semipfl.privacy.gaussian import Budget
from semipfl_client.settings import ClientSettings
from semipfl_client.store import LocalStore, read_record

log = logging.getLogger(__name__)

_FILE = "consent.json"
# Any of these shows that a daemon has used the folder before.
_TRACES = (
    *(_FILE, "identity.json", "task.json", "source.json", "model.spfl", "learner.spfl"),
    *("labels.jsonl", "questions.json", "live", "cache", "arrays"),
    *("history", "models", "pinned.spfl"),
)
_LOST = 1e9  # a privacy loss beyond every budget


class Consent(Settings):
    """The file consent.json.

    Attributes:
        class_means: None until the owner of an older folder has chosen, which counts as "keep".
        private: Whether all that is sent passes through differential privacy.
        budget: A private device's budget. If it is unknown, the device sends no update.
        rho_spent: The privacy loss so far. learner.spfl has it too, so either may be damaged.
        released: The number of vectors that caused that loss.
        health: Whether health goes with the metrics. None until the owner of an older folder has
            chosen, which counts as no.
        receive_only: Whether the device sends no update. learner.spfl has it too.
    """

    format: Literal[1] = 1
    class_means: ClassMeansSharing | None = None
    private: bool  # no default, so that a file without it counts as damaged
    budget: Budget | None = None
    rho_spent: float = Field(default=0.0, ge=0)
    released: int = Field(default=0, ge=0)
    health: bool | None = None
    receive_only: bool = False

    def having_spent(self, record: Message | None) -> "Consent":
        """With the loss in a mechanism's `record`, where that is the greater."""
        if record is None:
            return self
        rho = max(self.rho_spent, record.meta["rho"])
        released = max(self.released, record.meta["released"])
        return self.model_copy(update={"rho_spent": rho, "released": released})


def read_consent(store: LocalStore) -> Consent | None:
    return read_record(store.folder / _FILE, Consent)


def save_consent(store: LocalStore, consent: Consent) -> None:
    store.write(store.folder / _FILE, consent.model_dump_json(indent=2).encode())


def settle_consent(store: LocalStore, settings: ClientSettings) -> Consent:
    """Join the flags with the stored choices, and store the result. Call it before any write."""
    consent = _stored(store, settings)
    changes: dict[str, object] = {}
    if settings.class_means is not None:
        changes["class_means"] = settings.class_means
    if settings.receive_only is not None:
        changes["receive_only"] = settings.receive_only
    if settings.share_health is not None:
        changes["health"] = settings.share_health
    if settings.privacy_epsilon is not None:
        asked = {
            "epsilon": settings.privacy_epsilon,
            "delta": settings.privacy_delta,
            "releases": settings.privacy_releases,
        }
        changes |= {"private": True, "budget": parse_settings(Budget, asked)}
    elif settings.end_privacy:
        changes |= {"private": False, "budget": None}
        if consent.private:
            log.warning("Differential privacy has ended: updates now leave without noise")
    consent = consent.model_copy(update=changes)
    save_consent(store, consent)
    _announce(consent, settings)
    return consent


def _stored(store: LocalStore, settings: ClientSettings) -> Consent:
    if not any((store.folder / name).exists() for name in _TRACES):
        return Consent(class_means="send", health=True, private=False)
    try:
        consent = read_consent(store)
        lost = False
    except DamagedStateError as error:
        log.warning("warning: %s; going on with the most cautious choices", error)
        consent = None
        lost = True
    try:
        learner = store.learner_state()
    except DamagedStateError:
        learner = {}
        lost = True
    record = learner.get("privacy")
    if consent is not None:
        return consent.having_spent(record)
    if learner or not lost:
        receive_only = "receive_only" in learner
        return Consent(private=record is not None, receive_only=receive_only).having_spent(record)
    if settings.privacy_epsilon is None and not settings.end_privacy:
        raise StateError(
            f"{store.folder} has no whole learner.spfl or {_FILE}, so it is not known whether this "
            "device used differential privacy. Start it once with --end-privacy if it did not, or "
            "with --privacy-epsilon if it did, which counts its budget as spent. If it was "
            "--receive-only, say that again too"
        )
    private = settings.privacy_epsilon is not None
    return Consent(private=private, rho_spent=_LOST if private else 0.0)


def _announce(consent: Consent, settings: ClientSettings) -> None:
    if consent.receive_only:
        log.info("This device only receives: it sends no update until --no-receive-only")
    elif consent.class_means is None:
        log.info(
            "This folder records no consent to share class means, so they stay on the device. To "
            "help the fleet learn, start once with --class-means send (or secure; keep ends this "
            "note)"
        )
    if consent.private and consent.budget is None:
        log.warning(
            "This device has used differential privacy, and its budget is not stored, so it sends "
            "no updates. Start it once with its --privacy-epsilon, or with --end-privacy"
        )
    elif consent.budget is not None and settings.privacy_epsilon is None:
        log.info("Still private, with epsilon %g; --end-privacy ends that", consent.budget.epsilon)
