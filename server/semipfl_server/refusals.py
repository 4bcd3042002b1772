"""Why the coordinator turns a device's call down. Each has its own gRPC status."""

from semipfl.core.errors import SemiPFLError


class UnauthenticatedError(SemiPFLError):
    """The credential or invite is missing, unknown or no longer valid."""


class NameTakenError(SemiPFLError):
    """Another device has enrolled under that name."""


class ClientTooOldError(SemiPFLError):
    """The run needs a later protocol than the caller speaks."""


class CopiedDeviceError(SemiPFLError):
    """An earlier process that still runs has the same credential."""


class TooManyCallsError(SemiPFLError):
    """The caller is over its rate limit."""
