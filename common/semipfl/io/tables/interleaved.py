"""Names the streams of a table in which the rows of several sensors take turns."""

from semipfl.io.tables.bookkeeping import sensor_word
from semipfl.io.tables.cells import is_number
from semipfl.preprocessing.names import column_name, sensor_name, standard_name
from semipfl.preprocessing.sensor_files import is_occasional
from semipfl.preprocessing.streams import Reading, Stream

_NUMBERED_AXES = {"0": "x", "1": "y", "2": "z"}


def named_streams(
    streams: dict[str, Stream], heading: str, source: str, reading: Reading
) -> list[Stream]:
    """The wanted channels, named after their sensors, which are the cells under `heading`."""
    several = len(streams) > 1
    has_motion = any(map(sensor_word, streams))
    kept = []
    for cell, stream in streams.items():
        key = column_name(f"{heading} {cell}" if is_number(cell) else cell)
        sensor = sensor_word(cell)
        if several:
            stream.channels = [_name(key, sensor, name, stream) for name in stream.channels]
        occasional = has_motion and not sensor and is_occasional(key)
        wants = reading.asks_for if occasional else reading.wants_channel
        wanted = [place for place, name in enumerate(stream.channels) if wants(name)]
        if occasional and not reading.selects_channels:
            reading.note(f"{source}: skipped the rows of {key}; --channels '*' includes them")
        if wanted:
            if len(wanted) < len(stream.channels):
                stream.keep_columns(wanted)
            kept.append(stream)
    if several:
        reading.note(f"{source}: '{heading}' was taken to tell the rows of its sensors apart")
    return kept


def _name(key: str, sensor: str | None, channel: str, stream: Stream) -> str:
    if stream.channels == ["value"]:
        return key
    if sensor and sensor_name(standard_name(channel)[:-2]) == sensor:
        return channel
    if sensor and [name[-1] for name in stream.channels] == list(_NUMBERED_AXES):
        return f"{sensor}_{_NUMBERED_AXES[channel[-1]]}"
    return f"{sensor or key}_{channel}"
