"""From the URL of --source to its source. To add a kind, write a module and list it here."""

from importlib import import_module

from semipfl.core.errors import SettingsError
from semipfl_client.sources.source import Source

# By name, so that a kind's library is loaded only when it is used.
_KINDS = {
    "serial": ("serial_port", "SerialSource"),
    "mqtt": ("mqtt", "MqttSource"),
    "mqtts": ("mqtt", "MqttSource"),
    "iio": ("iio", "IioSource"),
}


def source_at(url: str) -> Source:
    """Raises SettingsError for a URL that is wrong, without repeating it."""
    scheme, colon, rest = url.strip().partition(":")
    scheme = scheme.lower()
    if not colon or scheme not in _KINDS or not rest.isprintable():
        raise SettingsError(
            "--source takes serial:/dev/ttyACM0?baud=115200, mqtt://HOST/TOPIC or iio:NAME. "
            "For a phone, use --http"
        )
    module, kind = _KINDS[scheme]
    return getattr(import_module(f"{__package__}.{module}"), kind)(f"{scheme}:{rest}")
