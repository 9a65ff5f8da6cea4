"""This module parses option values that several commands share."""


def split_names(values: list[str] | None) -> tuple[str, ...]:
    """An option may be repeated, or list several names with commas."""
    return tuple(name for value in values or () for part in value.split(",") if (name := part.strip()))
