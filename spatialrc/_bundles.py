"""Named tuples of arrays, handed to compiled code as one pointer.

Numba passes a tuple by value: seven numbers for each array, in every call, and it reads each array
from Python anew. With the fifty arrays of a loop, that is much of the time to compile the loop
and to enter it. A bundle describes the arrays once, in a table, and `bundle.name` in compiled
code reads one entry of that table.
"""

import zlib
from typing import Any

import numba
import numpy as np
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate


def bundle(fields: Any) -> Any:
    """Return what to pass to compiled code for the named tuple `fields`."""
    return fields if numba.config.DISABLE_JIT else _Bundle(fields)


class _Bundle:
    """A named tuple whose fields are arrays, None or further such tuples. It keeps them alive."""

    def __init__(self, fields: Any) -> None:
        self.fields = fields
        self.table = np.array(_describe(fields), np.uintp)
        self.address = self.table.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return _Bundle, (self.fields,)  # a copy must not keep the addresses of the original


def _describe(value: Any) -> list[int]:
    """Return the words of the table. Those of an array are Numba's structure for it."""
    if value is None:
        return []
    if isinstance(value, tuple):
        return [word for field in value for word in _describe(field)]
    owner = parent = 0  # compiled code counts no references, and returns no array
    address = value.ctypes.data
    return [owner, parent, value.size, value.itemsize, address, *value.shape, *value.strides]


class _BundleType(types.Type):
    """Numba's type of a bundle. `members` has each field's type and its offset in words."""

    def __init__(self, fields: Any) -> None:
        self.members: dict[str, tuple[types.Type, int]] = {}
        offset = 0
        for name, value in fields._asdict().items():
            kind = _BundleType(value) if isinstance(value, tuple) else numba.typeof(value)
            self.members[name] = kind, offset
            offset += len(_describe(value))
        # Numba tells types, and the code compiled for them, apart by this name.
        super().__init__(f"{type(fields).__name__}_{zlib.crc32(repr(self.members).encode()):08x}")


extending.register_model(_BundleType)(extending.models.OpaqueModel)


@extending.typeof_impl.register(_Bundle)
def _type_of(bundle: _Bundle, context: Any) -> _BundleType:
    return _BundleType(bundle.fields)


@extending.unbox(_BundleType)
def _unbox(kind: _BundleType, bundle: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(bundle, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return extending.NativeValue(pointer, is_error=c.pyapi.c_api_error())


@extending.infer_getattr
class _Members(AttributeTemplate):
    key = _BundleType

    def generic_resolve(self, kind: _BundleType, name: str) -> types.Type | None:
        return kind.members[name][0] if name in kind.members else None


@extending.lower_getattr_generic(_BundleType)
def _read(context: Any, builder: Any, kind: _BundleType, table: Any, name: str) -> Any:
    member, offset = kind.members[name]
    if member == types.none:
        return context.get_dummy_value()
    entry = builder.gep(table, [context.get_constant(types.intp, offset * np.uintp().itemsize)])
    if isinstance(member, _BundleType):
        return entry
    array = builder.load(builder.bitcast(entry, context.get_value_type(member).as_pointer()))
    # The table never changes, so the optimiser may keep what it has read.
    array.set_metadata("invariant.load", builder.module.add_metadata([]))
    return array
