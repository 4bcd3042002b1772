"""The signal encoder as a file, so that a run on other recordings can start from it."""

from pathlib import Path

from semipfl.core.errors import MessageError, SettingsError
from semipfl.core.message import Message
from semipfl.methods.fedscn.network import ENCODER, ScnNetwork
from semipfl.utils.files import write_atomically
from semipfl.wire.codec import pack, unpack

_KIND = "fedscn-encoder"


def save_encoder(path: Path, network: ScnNetwork, preset: str) -> None:
    meta = {"format": 1, "layout": _layout(network, preset)}
    write_atomically(path, pack(Message(_KIND, network.weights(ENCODER), meta)))


def load_encoder(path: Path, network: ScnNetwork, preset: str) -> None:
    """Streams are matched in order; the rate, the window and the classes may all differ."""
    try:
        stored = unpack(path.read_bytes(), f"the encoder {path}")
    except OSError as error:
        raise SettingsError(f"cannot read the encoder {path}: {error.strerror}") from None
    if stored.kind != _KIND or stored.meta.get("format") != 1:
        raise SettingsError(f"{path} is not an encoder that this release's save_encoder writes")
    if stored.meta.get("layout") != _layout(network, preset):
        raise SettingsError(
            f"the encoder {path} has {stored.meta.get('layout')}, and this run has "
            f"{_layout(network, preset)}. Match it with --channels and the setting 'preset'"
        )
    try:
        network.load(stored, ENCODER)
    except MessageError as error:
        raise SettingsError(f"the encoder {path} is damaged: {error}") from None


def _layout(network: ScnNetwork, preset: str) -> str:
    sizes = " + ".join(str(len(group)) for group in network.encoder.groups)
    return f"the {preset} network for sensors of {sizes} channels"
