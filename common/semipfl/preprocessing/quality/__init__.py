"""Judges whether a window shows a worn, working sensor, before any method sees it."""

from semipfl.preprocessing.quality.flags import (
    BAD_SIGNAL,
    NOT_WORN,
    OK,
    STATUSES,
    UNKNOWN,
    Flag,
    count_flags,
    describe_flags,
)
from semipfl.preprocessing.quality.judge import LiveJudge, flag_windows, without_flagged

__all__ = [
    "BAD_SIGNAL",
    "NOT_WORN",
    "OK",
    "STATUSES",
    "UNKNOWN",
    "Flag",
    "LiveJudge",
    "count_flags",
    "describe_flags",
    "flag_windows",
    "without_flagged",
]
