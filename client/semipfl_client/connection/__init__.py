"""Enrolment, the gRPC link to the coordinator, and the loop of rounds."""

from semipfl.wire.transport import use_system_resolver

use_system_resolver()
