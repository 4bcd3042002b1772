"""Drives cohort rounds by hand, so that a test can drop devices and see all that is exchanged."""

from dataclasses import dataclass, field

from semipfl.core.method import Phase
from semipfl.wire.codec import pack, unpack


def stored(message):
    return unpack(pack(message), "a test's message")


@dataclass
class Transcript:
    work: dict = field(default_factory=dict)  # phase -> device -> message
    replies: dict = field(default_factory=dict)
    memos: list = field(default_factory=list)
    result: object = None


def run_phases(phase, check, advance, answer, silent=None):
    """`silent` maps a phase's kind to the devices that do not answer it."""
    transcript = Transcript()
    while isinstance(phase, Phase):
        kind = phase.memo.kind
        replies = {}
        for name, work in sorted(phase.work.items()):
            if name not in (silent or {}).get(kind, ()):
                replies[name] = stored(answer(name, stored(work)))
                check(stored(work), replies[name])
        transcript.work[kind] = phase.work
        transcript.replies[kind] = replies
        transcript.memos.append(phase.memo)
        phase = advance(stored(phase.memo), replies)
    transcript.result = phase
    return transcript
