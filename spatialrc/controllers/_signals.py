"""What the blocks of both laws ask of their arguments."""

from collections.abc import Sequence

FILTER_HINT = "make one with learning_filter(plant, controller) or zpetc(...)"


def labels(name: str, given: str | Sequence[str] | None, default: list[str]) -> list[str]:
    """Return the signal names `given` by the user in place of `default`."""
    names = default if given is None else [given] if isinstance(given, str) else list(given)
    if len(names) != len(default):
        raise ValueError(f"{name} must give one name for each of {default}, got {given!r}")
    return names
