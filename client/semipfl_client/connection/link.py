"""The gRPC connection to the coordinator, with its failures sorted by what to do next."""

import json
import threading
from typing import Any

import grpc

from semipfl.core.errors import MessageError, SemiPFLError
from semipfl.core.settings import parse_settings
from semipfl.core.task import TaskSpec
from semipfl.wire.transport import channel_options
from semipfl.wire.v1 import coordinator_pb2 as pb
from semipfl.wire.v1.coordinator_pb2_grpc import CoordinatorStub
from semipfl_client.store import Assignment, Identity

_CALL_SECONDS = 30.0
_SUBMIT_SECONDS = 300.0


class UnreachableError(SemiPFLError):
    """The call may work later."""


class UntrustedError(UnreachableError):
    """Whoever answered cannot show a certificate from the invite's authority."""


class RefusedError(SemiPFLError):
    """The coordinator will not have this device, and asking again will not help."""


class Link:
    def __init__(self, identity: Identity) -> None:
        self._identity = identity
        self._metadata = (("authorization", f"Bearer {identity.credential}"),)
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
        return Assignment(
            run_id=answer.run_id,
            method=answer.method,
            settings=json.loads(answer.settings_json),
            task=parse_settings(TaskSpec, json.loads(answer.task_json)),
        )

    def fetch(self, request: pb.FetchWorkRequest) -> pb.FetchWorkResponse:
        return self._call("FetchWork", request, request.wait_seconds + _SUBMIT_SECONDS)

    def submit(self, request: pb.SubmitResultRequest) -> pb.SubmitResultResponse:
        return self._call("SubmitResult", request, _SUBMIT_SECONDS, interruptible=False)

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
        try:
            return method(request, timeout=timeout, metadata=self._metadata)
        except grpc.RpcError as error:
            raise self._explain(error.code(), error.details() or "") from None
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

    def _explain(self, code: grpc.StatusCode, details: str) -> SemiPFLError:
        address = self._identity.address
        status = grpc.StatusCode
        if code in (status.UNAUTHENTICATED, status.PERMISSION_DENIED, status.ALREADY_EXISTS):
            return RefusedError(details)
        if code == status.INVALID_ARGUMENT:
            return MessageError(f"the coordinator rejected it: {details}")
        if code == status.RESOURCE_EXHAUSTED and "larger than max" in details:
            return MessageError(f"too large for the coordinator's --max-message-mb: {details}")
        if code == status.UNIMPLEMENTED:
            return RefusedError(f"what answers at {address} is not a semipfl coordinator")
        self.close()  # the next try looks the name up again, and may reach another replica
        if "CERTIFICATE_VERIFY_FAILED" in details or "Hostname Verification" in details:
            return UntrustedError(
                f"the certificate at {address} does not match the invite: the invite is for "
                "another coordinator, or the certificate is not valid by this device's clock"
            )
        return UnreachableError(f"cannot reach the coordinator at {address}: {_cause(details)}")


def _cause(details: str) -> str:
    for phrase in ("Connection refused", "No route to host", "Network is unreachable"):
        if phrase in details:
            return phrase.lower()
    return details[:300]
