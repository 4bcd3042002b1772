"""Keeps other parties' text from commanding a terminal or forging a line of a log."""


def printable(text: object) -> str:
    return "".join(char if char.isprintable() else " " for char in str(text))
