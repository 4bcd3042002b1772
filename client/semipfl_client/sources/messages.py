"""The body of an MQTT message or an HTTP post, as lines."""

import json

from semipfl_client.data.lines import LineSplitter


def message_lines(body: bytes, source: str) -> list[str]:
    """Whole lines with their ends. A JSON document becomes one line, however it was laid out."""
    try:
        value = json.loads(body)
    except (ValueError, RecursionError):
        value = None
    if isinstance(value, dict | list):
        return [json.dumps(value) + "\n"]
    lines = LineSplitter(source).feed(body, final=True)
    return [line.removesuffix("\n") + "\n" for line in lines if line.strip()]
