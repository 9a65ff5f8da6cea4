"""Parse option values that several commands share."""


def split_names(values: list[str] | None) -> tuple[str, ...]:
    """Return the names in an option that may be repeated, and may list several with commas."""
    return tuple(name for value in values or () for part in value.split(",") if (name := part.strip()))
