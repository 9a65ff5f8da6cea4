"""Shorten the lists of names in warnings."""

from collections.abc import Sequence

_NAMED = 5


def name_some(names: Sequence[str], separator: str = ", ") -> str:
    return separator.join(names[:_NAMED]) + (f" and {len(names) - _NAMED} more" if len(names) > _NAMED else "")
