"""A private device's mechanism, with the stored record of what it has spent."""

import logging
import math

from semipfl.core.message import Message
from semipfl.privacy import GaussianMechanism
from semipfl_client.consent import Consent, save_consent
from semipfl_client.store import LocalStore

log = logging.getLogger(__name__)


class PrivacyLedger:
    def __init__(self, store: LocalStore, consent: Consent) -> None:
        self.consent = consent
        self._store = store
        if consent.budget is None:
            self.mechanism = GaussianMechanism(1.0)
            self.mechanism.withhold()
        else:
            self.mechanism = GaussianMechanism(**consent.budget.model_dump())
        self._restore(consent.rho_spent, consent.released)

    def save(self) -> Message:
        """Store what has been spent, and return the record for the learner's state."""
        record = self.mechanism.state()
        self.consent = self.consent.having_spent(record)
        save_consent(self._store, self.consent)
        return record

    def raise_to(self, rho: float, released: int) -> bool:
        """Take the coordinator's record if it is the greater, and return whether it was."""
        if not self.mechanism.state().meta["rho"] < rho < math.inf:
            return False
        log.warning(
            "The coordinator has had %d private updates from this device, and this folder knows "
            "of %d. Was it restored from a backup? They all count against the budget",
            released,
            self.mechanism.released,
        )
        self._restore(rho, max(released, self.mechanism.released))
        return True

    def _restore(self, rho: float, released: int) -> None:
        self.mechanism.restore(Message("privacy-spent", meta={"rho": rho, "released": released}))
