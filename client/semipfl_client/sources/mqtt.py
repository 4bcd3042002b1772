"""mqtt://[USER:PASSWORD@]HOST[:PORT]/TOPIC, and mqtts: for the same over TLS."""

import logging
import re
import secrets
import ssl
import time
from collections.abc import Generator
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from semipfl.core.errors import SettingsError
from semipfl.core.task import TaskSpec
from semipfl.preprocessing.names import listing
from semipfl.utils.address import Address
from semipfl_client.sources.messages import message_lines
from semipfl_client.sources.source import LONGEST_WAIT_SECONDS, OutageError, Source, parameters

log = logging.getLogger(__name__)

_KEEPALIVE_SECONDS = 15
_HANDSHAKE_SECONDS = 10.0
_LARGEST_MESSAGE = 2 * 2**20
_MOST_OTHER_TOPICS = 20
_FORM = (
    "--source mqtt: has the form mqtt://USER:PASSWORD@HOST:PORT/TOPIC, where only HOST and TOPIC "
    "are needed. Write / ? @ in a password or topic as %2F %3F %40"
)


class MqttSource(Source):
    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url, allow_fragments=False)  # '#' is MQTT's wildcard
            port = parts.port
        except ValueError:
            raise SettingsError(_FORM) from None
        # An '@' further on means that part of a password would be taken for the host or topic.
        if not parts.hostname or len(parts.path) < 2 or "@" in parts.path + parts.query:
            raise SettingsError(_FORM)
        self._topic = unquote(parts.path[1:])
        if not re.fullmatch(r"(([^#+/\0]*|\+)/)*([^#+/\0]*|[+#])", self._topic):
            raise SettingsError("--source mqtt: + is a whole level of a topic, and # the last")
        self._tls = parts.scheme == "mqtts"
        self._ca = parameters(parts.query, parts.scheme, ["ca"]).get("ca")
        if self._ca and not self._tls:
            raise SettingsError("--source: ?ca= is for TLS, so write mqtts://")
        self._address = Address(parts.hostname, port or (8883 if self._tls else 1883))
        self._user = parts.username and unquote(parts.username)
        self._password = parts.password and unquote(parts.password)
        self._followed: str | None = None
        self._others: set[str] = set()
        self.name = f"{parts.scheme}://{self._address}/{self._topic}"

    def lines(self, task: TaskSpec | None) -> Generator[list[str], None, None]:
        # With a clean session and no loop of paho's own, an outage is never hidden from the caller.
        client = paho.Client(CallbackAPIVersion.VERSION2, f"semipfl{secrets.token_hex(8)}")
        messages: list[paho.MQTTMessage] = []
        client.on_message = lambda _, __, message: messages.append(message)
        try:
            self._subscribe(client)
            yield []
            while True:
                self._turn(client)
                yield [line for message in messages for line in self._lines_of(message)]
                messages.clear()
        finally:
            client.disconnect()
            if connection := client.socket():
                connection.close()

    def _subscribe(self, client: paho.Client) -> None:
        answers: list[Any] = []
        client.on_connect = lambda _, __, ___, reason, ____: answers.append(reason)
        client.on_subscribe = lambda _, __, ___, reasons, ____: answers.extend(reasons)
        self._connect(client)
        self._await(client, answers, "the login", "check the user and the password in the URL")
        client.subscribe(self._topic)
        self._await(client, answers, "the topic", "let this user read it")

    def _connect(self, client: paho.Client) -> None:
        if self._user:
            client.username_pw_set(self._user, self._password)
        try:
            if self._tls:
                client.tls_set_context(ssl.create_default_context(cafile=self._ca))
        except OSError as error:
            cause = f"cannot read the certificate in {self._ca}: {error.strerror}"
            raise OutageError(cause, "give a PEM file as ?ca=") from None
        try:
            client.connect(self._address.host, self._address.port, _KEEPALIVE_SECONDS)
        except ssl.SSLCertVerificationError as error:
            cause = f"{self.name} is not trusted: {error.verify_message}"
            raise OutageError(cause, "name the broker's authority with ?ca=FILE") from None
        except (OSError, UnicodeError) as error:
            cause = f"cannot reach {self.name}: {getattr(error, 'strerror', None) or error}"
            raise OutageError(cause, "check the host and port, and that the broker runs") from None

    def _await(self, client: paho.Client, answers: list[Any], what: str, fix: str) -> None:
        deadline = time.monotonic() + _HANDSHAKE_SECONDS
        while not answers:
            failed = client.loop(LONGEST_WAIT_SECONDS)
            if not answers and (failed or time.monotonic() > deadline):
                raise OutageError(
                    f"{self.name} does not answer as an MQTT broker",
                    "check the port, and whether it needs mqtt:// or mqtts://",
                )
        answer = answers.pop()
        if answer.is_failure:
            raise OutageError(f"{self.name} refuses {what}: {answer}", fix)

    def _turn(self, client: paho.Client) -> None:
        if client.loop(LONGEST_WAIT_SECONDS):
            raise OutageError(f"lost {self.name}", "check the broker and the network")

    def _lines_of(self, message: paho.MQTTMessage) -> list[str]:
        if len(message.payload) > _LARGEST_MESSAGE:
            raise OutageError(f"{self.name} sent a message of over 2 MiB", "send smaller ones")
        # Two topics are as likely two wearers, whose samples must not be mixed.
        if self._followed not in (None, message.topic):
            self._note_other(message.topic)
            return []
        lines = message_lines(bytes(message.payload), self.name)
        has_samples = any(re.search(r"(?<![\w^])\d", line) for line in lines)
        if has_samples and message.retain:  # of any age; a retained header is of use
            return []
        if has_samples:
            self._followed = message.topic
        return lines

    def _note_other(self, topic: str) -> None:
        if topic not in self._others and len(self._others) < _MOST_OTHER_TOPICS:
            self._others.add(topic)
            log.warning(
                "warning: %s: ignored the topic %s, as a device follows one, here %s",
                self.name,
                listing([topic]),
                listing([self._followed or ""]),
            )
