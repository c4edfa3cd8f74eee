"""How a file knows a dataclass."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Record:
    """A dataclass as files know it. ``unsaved`` fields take their defaults on loading."""

    name: str
    cls: type
    fields: str
    unsaved: str = ""
