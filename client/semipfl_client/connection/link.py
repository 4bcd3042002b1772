"""The gRPC connection to the coordinator, with its failures sorted by what to do next."""

import json
import secrets
import threading
import time
from typing import Any

import grpc

from semipfl.core.errors import MessageError, SemiPFLError, SettingsError
from semipfl.core.protocol import FIRST_PROTOCOL, PROTOCOL, known_values, with_earlier_values
from semipfl.core.settings import parse_settings
from semipfl.core.task import TaskSpec
from semipfl.methods import find_method
from semipfl.wire.transport import channel_options, settings_checksum
from semipfl.wire.v1 import coordinator_pb2 as pb
from semipfl.wire.v1.coordinator_pb2_grpc import CoordinatorStub
from semipfl.wire.versions import INSTANCE_KEY, PROTOCOL_KEY, ClientVersion
from semipfl_client.connection.patience import Patience
from semipfl_client.store import Assignment, Identity

_CALL_SECONDS = 30.0
# The first release marks no refusal as its own, so those are known by their words.
_FIRST_RELEASE_REFUSALS = ("this device", "the invite ", "another device", "device's credential")


class UnreachableError(SemiPFLError):
    """The call may work later."""


class UntrustedError(UnreachableError):
    """Whoever answered cannot show a certificate from the invite's authority."""


class UpgradeNeededError(UnreachableError):
    """The two sides cannot work together until the one that the text names is upgraded."""


class NotACoordinatorError(UnreachableError):
    """Something else answered, such as a proxy with a passing 401, 403 or 404."""


class RefusedError(SemiPFLError):
    """The coordinator will not have this device, and asking again will not help."""


class Link:
    def __init__(self, identity: Identity) -> None:
        self._identity = identity
        self.version = ClientVersion()
        self.patience = Patience()
        self.settings_checksum: int | None = None  # of the last assignment
        self._instance = secrets.token_hex(8)
        self._coordinator_protocol = PROTOCOL
        self._lock = threading.Lock()
        self._connection: tuple[grpc.Channel, CoordinatorStub] | None = None
        self._interrupted = False
        self._interruptible = False

    def enrol(self, invite_secret: str) -> None:
        identity = self._identity
        request = pb.EnrolRequest(
            invite_secret=invite_secret, name=identity.name, credential=identity.credential
        )
        self._call("Enrol", request, _CALL_SECONDS)

    def assignment(self, invite_secret: str = "", timeout: float = _CALL_SECONDS) -> Assignment:
        """With an invite's secret this works before enrolment, and does not spend the invite."""
        answer = self._call("GetTask", pb.GetTaskRequest(invite_secret=invite_secret), timeout)
        self._coordinator_protocol = answer.protocol or FIRST_PROTOCOL
        self.settings_checksum = settings_checksum(answer.settings_json)
        try:
            return _understood(answer)
        except (SettingsError, ValueError, AttributeError) as error:
            advice = self.upgrade_advice() or "upgrade semipfl on this device"
            raise UpgradeNeededError(f"{advice}: {error}") from None

    def upgrade_advice(self) -> str:
        """Which side to upgrade if the two misunderstand each other; empty if neither is older."""
        theirs = self._coordinator_protocol
        if theirs == PROTOCOL:
            return ""
        side = "this device" if theirs > PROTOCOL else "the coordinator"
        return f"upgrade semipfl on {side} (protocol {PROTOCOL} here, {theirs} on the coordinator)"

    def fetch(self, request: pb.FetchWorkRequest) -> pb.FetchWorkResponse:
        idle = request.resting and request.no_delivery and not request.cohort_ready
        deadline = request.wait_seconds + self.patience.deadline(0, may_bring_work=not idle)
        began = time.monotonic()
        try:
            answer = self._call("FetchWork", request, deadline)
        except UnreachableError:
            self.patience.poll_broke(time.monotonic() - began)
            raise
        self.patience.poll_returned()
        self.patience.got_work(answer.work.ByteSize())
        self._coordinator_protocol = answer.protocol or FIRST_PROTOCOL
        return answer

    def submit(self, request: pb.SubmitResultRequest) -> pb.SubmitResultResponse:
        deadline = self.patience.deadline(request.ByteSize(), may_bring_work=True)
        return self._call("SubmitResult", request, deadline, interruptible=False)

    def say_goodbye(self, problem: str = "") -> None:
        request = pb.FetchWorkRequest(leaving=True, problem=problem)
        self._call("FetchWork", request, 2.0, interruptible=False)

    def interrupt(self) -> None:
        """From another thread: end all waiting, now and later. A result on its way still goes."""
        with self._lock:
            self._interrupted = True
            if self._interruptible:
                self._disconnect()

    def close(self) -> None:
        with self._lock:
            self._disconnect()

    def _call(self, name: str, request: Any, timeout: float, *, interruptible: bool = True) -> Any:
        with self._lock:
            if interruptible and self._interrupted:
                raise UnreachableError("stopping")
            self._connection = self._connection or self._connect()
            self._interruptible = interruptible
            method = getattr(self._connection[1], name)
        credential = ("authorization", f"Bearer {self._identity.credential}")
        metadata = (credential, (INSTANCE_KEY, self._instance), *self.version.metadata())
        try:
            return method(request, timeout=timeout, metadata=metadata)
        except grpc.RpcError as error:
            marked = any(key == PROTOCOL_KEY for key, _ in error.trailing_metadata() or ())
            raise self._explain(error.code(), error.details() or "", marked) from None
        except ValueError:
            if self._interrupted:  # the channel closed just before the call began
                raise UnreachableError("stopping") from None
            raise
        finally:
            self._interruptible = False

    def _connect(self) -> tuple[grpc.Channel, CoordinatorStub]:
        identity = self._identity
        target = f"dns:///{identity.address}"
        options = channel_options(identity.server_name)
        if identity.ca_pem:
            trust = grpc.ssl_channel_credentials(identity.ca_pem.encode())
            channel = grpc.secure_channel(target, trust, options)
        else:
            channel = grpc.insecure_channel(target, options)
        return channel, CoordinatorStub(channel)

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection[0].close()
            self._connection = None

    def _explain(self, code: grpc.StatusCode, details: str, marked: bool) -> SemiPFLError:
        address = self._identity.address
        status = grpc.StatusCode
        refusals = (status.UNAUTHENTICATED, status.PERMISSION_DENIED, status.ALREADY_EXISTS)
        if code in refusals and (marked or any(w in details for w in _FIRST_RELEASE_REFUSALS)):
            return RefusedError(details)
        if code == status.ABORTED and marked:
            return UnreachableError(details)
        if code == status.FAILED_PRECONDITION:
            return UpgradeNeededError(details)
        if code == status.INVALID_ARGUMENT:
            return MessageError(f"the coordinator rejected it: {details}")
        if code == status.RESOURCE_EXHAUSTED and "larger than max" in details:
            return MessageError(f"too large for the coordinator's --max-message-mb: {details}")
        self.close()  # the next try looks the name up again, and may reach another replica
        if code in (*refusals, status.UNIMPLEMENTED):
            return NotACoordinatorError(
                f"what answers at {address} is not a semipfl coordinator: {details[:200]}"
            )
        if code == status.DEADLINE_EXCEEDED:
            self.patience.timed_out()
        if "CERTIFICATE_VERIFY_FAILED" in details or "Hostname Verification" in details:
            return UntrustedError(
                f"the certificate at {address} does not match the invite: the invite is for "
                "another coordinator, or the certificate is not valid by this device's clock"
            )
        return UnreachableError(f"cannot reach the coordinator at {address}: {_cause(details)}")


def _understood(answer: pb.GetTaskResponse) -> Assignment:
    """Unknown fields are dropped: a coordinator refuses a client that lacks one that matters."""
    model = find_method(answer.method).settings_model
    settings = known_values(model, json.loads(answer.settings_json))
    parse_settings(model, with_earlier_values(model, settings))
    task = with_earlier_values(TaskSpec, known_values(TaskSpec, json.loads(answer.task_json)))
    return Assignment(
        run_id=answer.run_id,
        method=answer.method,
        settings=settings,
        task=parse_settings(TaskSpec, task),
        revision=answer.revision or 1,
        revision_id=answer.revision_id,
    )


def _cause(details: str) -> str:
    for phrase in ("Connection refused", "No route to host", "Network is unreachable"):
        if phrase in details:
            return phrase.lower()
    return details[:300]
