"""Named state that Python and the kernels share.

numba passes a tuple of arrays as some seven numbers for each array, to every function that takes
it, and checks each array on every call from Python. That doubled the time to compile, and cost as
much as a step of the decoder. A `Struct` is passed as one address, and its numbers can be assigned.
"""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, TypeVar, cast, dataclass_transform, get_args

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

T = TypeVar("T", bound=np.generic)
S = TypeVar("S", bound="Struct")
Vector = Annotated[NDArray[T], 1]
Matrix = Annotated[NDArray[T], 2]
Cube = Annotated[NDArray[T], 3]
_WORD = ir.IntType(64)
_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean}


@dataclass_transform(kw_only_default=True, eq_default=False)
class Struct:
    """Subclass it with annotated fields: int, float, bool, another Struct, or a C-contiguous
    Vector, Matrix or Cube. Only the numbers can be assigned later, in Python or in a kernel.

    In a hot loop, take an array into a local name first, or the compiler cannot vectorise.
    """

    _numba_type_: ClassVar["_StructType"]
    _defaults: ClassVar[dict[str, Any]]
    _fixed: ClassVar[frozenset[str]]
    _ints: memoryview
    _floats: "memoryview[float]"
    _address: int

    def __init_subclass__(cls) -> None:
        fields = {name: _numba_type(kind) for name, kind in inspect.get_annotations(cls).items()}
        cls._numba_type_ = _StructType(cls.__name__, fields)
        cls._defaults = {name: vars(cls)[name] for name in fields if name in vars(cls)}
        for name, kind in fields.items():
            if kind in _NUMBERS.values():
                setattr(cls, name, _number(cls._numba_type_.places[name], kind))
        cls._fixed = frozenset(
            fields.keys() & {*cls._numba_type_.arrays, *cls._numba_type_.structs}
        )

    def __init__(self, **given: Any) -> None:
        layout, values = self._numba_type_, self._defaults | given
        if values.keys() != layout.fields.keys():
            raise TypeError(f"{layout}: missing or unknown: {values.keys() ^ layout.fields.keys()}")
        words = np.zeros(layout.size, np.int64)
        ints, floats = words.data, words.view(np.float64).data
        vars(self).update(_ints=ints, _floats=floats, _address=words.ctypes.data)
        for name, form in layout.arrays.items():
            value = values[name]
            if (found := (value.dtype, value.ndim, value.flags.c_contiguous)) != form:
                raise TypeError(f"{layout}.{name} must be {layout.fields[name]}, not {found}")
            for place, word in enumerate((value.ctypes.data, *value.shape), layout.places[name]):
                ints[place] = word
        for name, kind in layout.structs.items():
            if values[name]._numba_type_ is not kind:
                raise TypeError(f"{layout}.{name} must be {kind}")
            ints[layout.places[name]] = values[name]._address
        for name, value in values.items():
            object.__setattr__(self, name, value)  # which also keeps alive what the words point to

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._fixed and value is not getattr(self, name):  # as it is after `+=`
            raise AttributeError(f"compiled code holds the address of {name}; change it in place")
        object.__setattr__(self, name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = {name: getattr(self, name) for name in self._numba_type_.fields}
        return _rebuild, (type(self), fields)


def _rebuild(kind: type[Struct], fields: dict[str, Any]) -> Struct:
    return kind(**fields)


def _number(place: int, kind: types.Type) -> property:
    def get(struct: Struct) -> float:
        return struct._floats[place] if kind is types.float64 else struct._ints[place]

    def put(struct: Struct, value: Any) -> None:
        if kind is types.float64:
            struct._floats[place] = value
        else:
            struct._ints[place] = int(value)

    return property(get, put)


def _numba_type(annotation: Any) -> types.Type:
    if arguments := get_args(annotation):
        array, dimensions = arguments
        alias = array if len(get_args(array)) == 1 else get_args(array)[1]  # by numpy's version
        return types.Array(numba.from_dtype(np.dtype(get_args(alias)[0])), dimensions, "C")
    return _NUMBERS.get(annotation) or annotation._numba_type_


class _StructType(types.Type):
    """A pointer to 64-bit words: one for each number or struct; an address and a shape for each
    array."""

    mutable = True

    def __init__(self, name: str, fields: dict[str, types.Type]) -> None:
        self.fields, self.places, self.size, self._short = fields, {}, 0, name
        for field, kind in fields.items():
            self.places[field] = self.size
            self.size += 1 + getattr(kind, "ndim", 0)
        self.structs = {f: kind for f, kind in fields.items() if isinstance(kind, _StructType)}
        self.arrays = {
            field: (np.dtype(kind.dtype.name), kind.ndim, True)
            for field, kind in fields.items()
            if isinstance(kind, types.Array)
        }
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self._short, tuple(self.fields.items())


@register_model(_StructType)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _StructType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_StructType)
def _unbox(kind: _StructType, struct: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(struct, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


def _address_of(context: Any, struct: Any) -> Any:
    return types.int64(struct), lambda c, builder, s, values: builder.ptrtoint(values[0], _WORD)


# In a kernel: a struct as a number. That does not keep it alive.
address_of = cast(Callable[[Struct], int], intrinsic(_address_of))


def struct_at(kind: type[S]) -> Callable[[int], S]:
    """Make the kernels' way back from `address_of` to a struct of this kind."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], _WORD.as_pointer())

    signature = kind._numba_type_(types.int64)
    return cast(Callable[[int], S], intrinsic(lambda context, address: (signature, generate)))


@infer_getattr
class _Fields(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:  # type: ignore[override]
        return struct.fields.get(name)


def _word(builder: Any, pointer: Any, place: int, form: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [_WORD(place)]), form.as_pointer())


@lower_getattr_generic(_StructType)
def _get(context: Any, builder: Any, struct: _StructType, pointer: Any, name: str) -> Any:
    kind, place = struct.fields[name], struct.places[name]
    if kind is types.boolean:
        return cgutils.is_not_null(builder, builder.load(_word(builder, pointer, place, _WORD)))
    if not isinstance(kind, types.Array):
        return builder.load(_word(builder, pointer, place, context.get_value_type(kind)))
    item = context.get_data_type(kind.dtype)
    data = builder.load(_word(builder, pointer, place, item.as_pointer()))
    shape = [builder.load(_word(builder, pointer, place + 1 + n, _WORD)) for n in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(item))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    populate_array(array, data, shape, strides, strides[-1], meminfo=None)
    return imputils.impl_ret_untracked(context, builder, kind, array._getvalue())


@lower_setattr_generic(_StructType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (struct, given), (pointer, value) = signature.args, arguments
    if (kind := struct.fields[name]) not in _NUMBERS.values():
        raise TypeError(f"{struct}.{name} is not a number, and cannot be assigned")
    stored = types.int64 if kind is types.boolean else kind
    value = context.cast(builder, context.cast(builder, value, given, kind), kind, stored)
    builder.store(value, _word(builder, pointer, struct.places[name], value.type))
