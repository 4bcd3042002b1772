"""At a start: clears away the damaged files that the daemon can make again."""

import logging

from semipfl.core.errors import DamagedStateError
from semipfl_client.store import LocalStore

log = logging.getLogger(__name__)


def repair_folder(store: LocalStore) -> None:
    """Call it after `settle_consent`, which has then stored the privacy record on its own.

    A damaged file is kept as NAME.damaged. One from a newer release is an error, and stays.
    """
    for read, name, remedy in (
        (store.model, "model.spfl", "it will be made again"),
        (store.learner_state, "learner.spfl", "the next round will rebuild it"),
        (store.assignment, "task.json", "it will be rebuilt"),
        (store.source, "source.json", "it will be rebuilt from the flags"),
    ):
        try:
            read()
        except DamagedStateError as error:
            log.warning("warning: %s; %s", error, remedy)
            (store.folder / name).replace(store.folder / f"{name}.damaged")
    if store.assignment() is None and (saved := store.model()) is not None:
        store.save_assignment(saved[0])
