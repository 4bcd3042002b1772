"""What the admin side is given of the running coordinator."""

from dataclasses import dataclass, field

from semipfl_server.access import InviteDesk
from semipfl_server.scheduling.maintenance import Maintenance
from semipfl_server.scheduling.scheduler import Scheduler


@dataclass(frozen=True)
class AdminContext:
    scheduler: Scheduler
    maintenance: Maintenance
    invites: InviteDesk
    token: str = field(repr=False)
