"""The settings of a `SpatialRC` in words, with the reasons that `design_rc` gave for them."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import control as ct

_UNITS = {"cutoff": " Hz", "fade_time": " s", "limit": " command units"}


class Setting(NamedTuple):
    """One entry of ``rc.explain()``.

    Attributes
    ----------
    name, value, reason : str
        What is shown. A remark on the design as a whole has no reason.
    arguments : tuple of str
        The arguments of `SpatialRC` or `GPMemory` that `value` shows.
    depends_on : tuple of str
        The further arguments on which the reason, or the remark, rests.
    """

    name: str
    value: str
    reason: str = ""
    arguments: tuple[str, ...] = ()
    depends_on: tuple[str, ...] = ()


def in_words(name: str, value: Any) -> str:
    """Return the value of an argument on one line."""
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, numbers.Real):
        return f"{value:.4g}{_UNITS.get(name, '')}"
    if value is None or (isinstance(value, tuple) and not value):
        return "none"
    if name == "notches":
        return ", ".join(f"{low:.4g} to {high:.4g} Hz" for low, high in value)
    if name == "channel":
        return "from the error of output {}, to input {}".format(*value)
    if name == "terms":
        return ", ".join(value)
    if isinstance(value, ct.StateSpace):
        return f"a system with {value.nstates} states"
    return str(value).splitlines()[0]


def differing(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    """Return the names in `first` whose value is another in `second`."""

    def same(one: Any, other: Any) -> bool:
        plain = numbers.Real | str | tuple
        return one is other or (
            isinstance(one, plain) and isinstance(other, plain) and one == other
        )

    return [name for name in first if not same(first[name], second[name])]


def after_changes(
    settings: Sequence[Setting], before: Mapping[str, Any], after: Mapping[str, Any]
) -> tuple[Setting, ...]:
    """Return `settings` for the arguments `after`, with only the reasons that still hold."""
    changed = differing(before, after)
    kept = []
    for setting in settings:
        causes = [name for name in changed if name in setting.depends_on]
        if set(changed) & set(setting.arguments) or (causes and not setting.reason):
            continue
        if causes:
            reason = f"chosen before {' and '.join(causes)} changed; check it with convergence()"
            setting = setting._replace(reason=reason)
        kept.append(setting)
    replaced = [
        Setting(name, in_words(name, after[name]), "set with replace()", (name,))
        for name in changed
    ]
    return (*replaced, *kept)


def as_text(settings: Sequence[Setting]) -> str:
    """Return a line for each setting, with its reason on the next."""
    width = 2 + max(len(setting.name) for setting in settings)
    lines = []
    for setting in settings:
        lines.append(f"{setting.name:{width}}{setting.value}")
        if setting.reason:
            lines.append(f"{'':{width}}{setting.reason}")
    return "\n".join(lines)
