"""What the admin side is given of the running coordinator."""

from dataclasses import dataclass, field

from semipfl_server.access import InviteDesk
from semipfl_server.scheduler import Scheduler
from semipfl_server.upkeep import Upkeep


@dataclass(frozen=True)
class AdminContext:
    scheduler: Scheduler
    upkeep: Upkeep
    invites: InviteDesk
    token: str = field(repr=False)
