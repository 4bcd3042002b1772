"""Lets a method written for the first release override and call members by their old names."""

import inspect
from collections.abc import Mapping

METHOD_MEMBERS = {
    "view": "transform",
    "view_all": "transform_all",
    "view_row": "input_dtype",
    "view_name": "transform_name",
    "learner": "trainer",
    "learner_path": "trainer_path",
}
CLIENT_MEMBERS = {"insight": "round_metrics"}


def join_names(cls: type, renamed: Mapping[str, str]) -> None:
    """Give both names of each member the definition that is nearest in the class's ancestry."""
    for old, new in renamed.items():
        found = [vars(base)[n] for base in cls.__mro__ for n in (new, old) if n in vars(base)]
        members = [member for member in found if not isinstance(member, _Forward)]
        if not members:
            continue
        member = members[0]
        if old in vars(cls) or inspect.getattr_static(cls, new, None) is not member:
            setattr(cls, new, member)
        # A function is shared rather than forwarded, or `super().view()` would call itself.
        if not inspect.isfunction(member):
            setattr(cls, old, _Forward(new))
        elif inspect.getattr_static(cls, old, None) is not member:
            setattr(cls, old, member)


class _Forward:
    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type) -> object:
        return getattr(owner if instance is None else instance, self._name)

    def __set__(self, instance: object, value: object) -> None:
        setattr(instance, self._name, value)
