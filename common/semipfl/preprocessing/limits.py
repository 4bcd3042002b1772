"""Bounds on input, far above real use, so that a wrong or hostile file is refused at once."""

FILE_BYTES = 32 * 2**30  # one file, after decompression
ARCHIVE_BYTES = 128 * 2**30  # everything in an archive
EXPANSION = 200  # times the packed size; sensor text packs by 3 to 30
EXPANSION_FLOOR_BYTES = 64 * 2**20  # anything smaller may pack as well as it likes
ARCHIVE_DEPTH = 3
FILES = 200_000
LINE_CHARACTERS = 2**20
DOCUMENT_BYTES = 128 * 2**20  # JSON or XML that can only be parsed whole
CHANNELS = 1024
CLASSES = 1000
SUBJECTS = 100_000
RATE_HZ = 1e6
VALUES = 2**32  # samples times channels, after resampling
UPSAMPLING = 1000
