"""Checks of the user's names, which become C identifiers."""

import re
from collections.abc import Iterable

from .. import _checks as check

_KEYWORDS = """alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t
char16_t char32_t class co_await co_return co_yield compl complex concept const const_cast consteval
constexpr constinit continue decltype default delete do double dynamic_cast else enum errno explicit
export extern false float for friend goto if imaginary inline int linux long math_errhandling
mutable namespace new noexcept not not_eq nullptr operator or or_eq private protected public
register reinterpret_cast requires restrict return short signed sizeof static static_assert
static_cast struct switch template this thread_local throw true try typedef typeid typename typeof
union unix unsigned using virtual void volatile wchar_t while xor xor_eq uint8_t uint32_t size_t"""

_MACROS = r"I|NAN|NULL|EOF|INFINITY|HUGE(_VAL[FL]?)?|(M|FP|MATH|FLT|DBL)_\w+|U?INT\w*_(MIN|MAX)"

_STANDARD = (
    r"u?int(_least|_fast)?(8|16|32|64|ptr|max)|s?size|ptrdiff|wchar|wint|float|double|l?l?div|time"
    r"|timer|clock|clockid|off|fpos|[pug]?id|key|mode|dev|ino|locale|register|stack|sigset|nullptr"
    r"|math|string|strings|stdint|stddef|stdio|stdlib|limits|features|assert|errno|endian"
)
"""Names that, with ``_t`` or ``.h``, belong to the C library."""

_FIELDS = ("count", "dr", "pause", "invalid")
_IDENTIFIER = r"[A-Za-z](_?[A-Za-z0-9])*"


def checked_name(name: str) -> str:
    """Return `name` if it can prefix the files, the functions and the types."""
    if not re.fullmatch(_IDENTIFIER, check.instance("name", name, str)) or len(name) > 64:
        raise ValueError(
            f"name must be a C identifier of up to 64 letters, digits and single underscores "
            f"between them, got {name!r}; use one such as 'axis'"
        )
    if re.fullmatch(_STANDARD, name.lower()):
        raise ValueError(
            f"name must not make a type or a header that C has already, got {name!r}; "
            f"use one such as '{name}_rc'"
        )
    return name


def check_signals(signals: Iterable[str], name: str) -> None:
    """Refuse a signal that cannot be a field of the input struct, in C or in C++."""
    for signal in signals:
        taken = signal in (*_KEYWORDS.split(), *_FIELDS, f"{name}_real_t")
        macro = re.fullmatch(rf"{_MACROS}|{name.upper()}_[A-Z_]+", signal)
        if taken or macro or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", signal):
            raise ValueError(
                f"the signal {signal!r} cannot name a field of {name}_input_t, as it is taken in C "
                f"or is not plain ASCII; design with another name in scaled_by, such as 'current'"
            )
