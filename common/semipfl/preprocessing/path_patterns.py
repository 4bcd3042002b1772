"""The globs of --exclude, and those of --path-pattern, which also name parts of the path."""

import re
from functools import lru_cache

_TOKEN = re.compile(r"\{\w*\}|\*\*/|\*+|\?|\[!?[^\]]+\]|.", re.DOTALL)
_MOST_WILDCARDS = 10  # matching takes time that grows with their number


@lru_cache(maxsize=64)
def compiled(pattern: str) -> re.Pattern[str]:
    """Matches the end of a path, from the start of a name. A ValueError says what is wrong."""
    parts: list[str] = []
    named = set()
    for token in _TOKEN.findall(pattern.replace("\\", "/").removeprefix("./").strip("/")):
        name = token[1:-1].lower()
        if token[0] == "{" and name in ("subject", "label"):
            parts.append(f"(?P={name})" if name in named else f"(?P<{name}>[^/]+?)")
            named.add(name)
        elif token[0] == "[" and name:
            parts.append(token.replace("[!", "[^/", 1))
        elif token == "**/":
            parts.append("(?:[^/]+/)*?")
        elif token[0] == "*" or (token[0] == "{" and len(token) > 1):
            parts.append("[^/]*?")
        else:
            parts.append("[^/]" if token == "?" else re.escape(token))
    if sum("*?" in part or "+?" in part for part in parts) > _MOST_WILDCARDS:
        raise ValueError(f"a pattern may have at most {_MOST_WILDCARDS} wildcards")
    try:
        return re.compile(f"(?:^|/){''.join(parts)}$", re.IGNORECASE)
    except re.error as error:
        raise ValueError(f"it is no valid pattern: {error.msg}") from None


def match_path(pattern: str, path: str, inner_parts: int) -> dict[str, str] | None:
    """The named parts, if the path matches, or one of the folders among its last `inner_parts`."""
    for _ in range(max(1, inner_parts)):
        if found := compiled(pattern).search(path):
            return found.groupdict()
        path = path.rpartition("/")[0]
    return None
