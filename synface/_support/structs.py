"""`Struct`: a record of numbers and arrays that Python and compiled code share.

docs/compiled-code.md explains what it is for and how to use it. This module implements it.

Each instance owns a block of 64-bit words, and compiled code receives only the block's address.
A number takes one word. A nested struct takes one word, for its address. An array takes one word
for the address of its data, and one more for the length of each dimension.

The first half of this module is the Python side, and the second half teaches numba that layout.
"""

import inspect
from collections.abc import Callable, Iterable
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

# The annotations of array fields with one, two and three dimensions, as in `Vector[np.float32]`.
Vector = Annotated[NDArray[T], 1]
Matrix = Annotated[NDArray[T], 2]
Cube = Annotated[NDArray[T], 3]

_WORD = ir.IntType(64)
_NUMBER_TYPES = {int: types.int64, float: types.float64, bool: types.boolean}
_set = object.__setattr__  # without the checks of `Struct.__setattr__`


@dataclass_transform(kw_only_default=True, eq_default=False)
class Struct:
    """The base class of records that compiled code reads and writes. See docs/compiled-code.md.

    A subclass declares annotated fields, as a dataclass does, and takes them as keyword arguments.
    Each is an int, float, bool, another Struct, or a C-contiguous Vector, Matrix or Cube.

    Raises:
        TypeError: A field is missing or unknown, or an array or struct is not of the declared type.
    """

    __slots__ = ("_address", "_floats", "_ints")  # quicker to reach than the other attributes

    _numba_type_: ClassVar["_StructType"]
    _defaults: ClassVar[dict[str, Any]]
    _ints: memoryview  # the block of words, as int64
    _floats: "memoryview[float]"  # the same block, as float64
    _address: int  # of the block

    def __init_subclass__(cls) -> None:
        annotations = inspect.get_annotations(cls)
        fields = {name: _field_type(annotation) for name, annotation in annotations.items()}
        layout = _StructType(cls.__name__, fields)
        cls._numba_type_ = layout
        cls._defaults = {name: vars(cls)[name] for name in fields if name in vars(cls)}
        for name, field_type in fields.items():
            if field_type in _NUMBER_TYPES.values():
                setattr(cls, name, _number_property(layout.offsets[name], field_type))

    def __init__(self, **given: Any) -> None:
        layout = self._numba_type_
        values = self._defaults | given
        if values.keys() != layout.fields.keys():
            raise TypeError(f"{layout}: missing or unknown: {values.keys() ^ layout.fields.keys()}")
        words = np.zeros(layout.size, np.int64)
        _set(self, "_ints", words.data)
        _set(self, "_floats", words.view(np.float64).data)
        _set(self, "_address", words.ctypes.data)
        for name, value in values.items():
            self.__setattr__(name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        layout = self._numba_type_
        if expected := layout.arrays.get(name):
            found = (value.dtype, value.ndim, value.flags.c_contiguous)
            if found != expected:
                raise TypeError(f"{layout}.{name} must be {layout.fields[name]}, not {found}")
            offset = layout.offsets[name]
            self._ints[offset] = value.ctypes.data
            for length in value.shape:
                offset += 1
                self._ints[offset] = length
        elif struct_type := layout.structs.get(name):
            if value._numba_type_ is not struct_type:
                raise TypeError(f"{layout}.{name} must be {struct_type}")
            self._ints[layout.offsets[name]] = value._address
        # A number goes into its word, through its property. An array or struct becomes an ordinary
        # attribute, which keeps alive the memory that its word points to.
        _set(self, name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the fields and not the block, whose addresses would be wrong in a copy."""
        fields = {name: getattr(self, name) for name in self._numba_type_.fields}
        return _rebuild, (type(self), fields)


def addresses_of(structs: Iterable[Struct]) -> NDArray[np.int64]:
    """Return an array that passes any number of structs to compiled code, for `struct_at`.

    It does not keep them alive.
    """
    return np.array([struct._address for struct in structs], np.int64)


def _rebuild(kind: type[Struct], fields: dict[str, Any]) -> Struct:
    return kind(**fields)


def _number_property(offset: int, field_type: types.Type) -> property:
    """Make the property through which Python reads and writes the number in word `offset`."""

    def read(struct: Struct) -> float:
        return struct._floats[offset] if field_type is types.float64 else struct._ints[offset]

    def write(struct: Struct, value: Any) -> None:
        if field_type is types.float64:
            struct._floats[offset] = value
        else:
            struct._ints[offset] = int(value)

    return property(read, write)


def _field_type(annotation: Any) -> types.Type:
    """Return the numba type of a field that has this annotation."""
    if not get_args(annotation):
        return _NUMBER_TYPES.get(annotation) or annotation._numba_type_
    array, dimensions = get_args(annotation)
    # Depending on NumPy's version, this is NDArray[scalar] or ndarray[shape, dtype[scalar]].
    alias = array if len(get_args(array)) == 1 else get_args(array)[1]
    dtype = np.dtype(get_args(alias)[0])
    return types.Array(numba.from_dtype(dtype), dimensions, "C")


class _StructType(types.Type):
    """The numba type of one Struct subclass, with the layout of its block of words.

    Attributes:
        fields: The numba type of each field.
        offsets: The index of each field's first word.
        size: The number of words.
        structs: The type of each field that is a nested struct.
        arrays: What each array field must have: (dtype, dimensions, whether it is C-contiguous).
    """

    mutable = True

    def __init__(self, name: str, fields: dict[str, types.Type]) -> None:
        self._class_name = name
        self.fields = fields
        self.offsets: dict[str, int] = {}
        self.size = 0
        self.structs: dict[str, _StructType] = {}
        self.arrays: dict[str, tuple[np.dtype, int, bool]] = {}
        for field, field_type in fields.items():
            self.offsets[field] = self.size
            self.size += 1
            if isinstance(field_type, _StructType):
                self.structs[field] = field_type
            elif isinstance(field_type, types.Array):
                self.arrays[field] = (np.dtype(field_type.dtype.name), field_type.ndim, True)
                self.size += field_type.ndim
        super().__init__(name)

    @property
    def key(self) -> Any:
        """What numba compares to decide whether two types are the same."""
        return self._class_name, tuple(self.fields.items())


@register_model(_StructType)
class _PointerModel(models.PrimitiveModel):
    """Represents a struct in compiled code as a pointer to its first word."""

    def __init__(self, manager: Any, struct_type: _StructType) -> None:
        super().__init__(manager, struct_type, _WORD.as_pointer())


@unbox(_StructType)
def _unbox(struct_type: _StructType, struct: Any, context: Any) -> NativeValue:
    """Emit the code that turns a Python argument into that pointer."""
    address = context.pyapi.object_getattr_string(struct, "_address")
    pointer = context.builder.bitcast(context.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    context.pyapi.decref(address)
    return NativeValue(pointer)


def _address_of(typing_context: Any, struct_type: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(values[0], _WORD)

    return types.int64(struct_type), generate


# For compiled code only: returns a struct's address. The address does not keep the struct alive.
address_of = cast(Callable[[Struct], int], intrinsic(_address_of))


def struct_at(kind: type[S]) -> Callable[[int], S]:
    """Make the inverse of `address_of` for one Struct subclass. Only compiled code can call it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], _WORD.as_pointer())

    signature = kind._numba_type_(types.int64)
    return cast(Callable[[int], S], intrinsic(lambda context, address: (signature, generate)))


@infer_getattr
class _FieldTypes(AttributeTemplate):
    """Gives numba's type inference the type of `struct.name`."""

    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:  # type: ignore[override]
        return struct.fields.get(name)


def _word_pointer(builder: Any, pointer: Any, offset: int, llvm_type: Any) -> Any:
    """Emit a pointer to word `offset` of a struct, through which it reads as `llvm_type`."""
    return builder.bitcast(builder.gep(pointer, [_WORD(offset)]), llvm_type.as_pointer())


@lower_getattr_generic(_StructType)
def _read_field(context: Any, builder: Any, struct: _StructType, pointer: Any, name: str) -> Any:
    """Emit the code of `struct.name`."""
    field_type = struct.fields[name]
    first_word = struct.offsets[name]

    def load(offset: int, llvm_type: Any) -> Any:
        return builder.load(_word_pointer(builder, pointer, offset, llvm_type))

    if field_type is types.boolean:
        return cgutils.is_not_null(builder, load(first_word, _WORD))
    if not isinstance(field_type, types.Array):
        return load(first_word, context.get_value_type(field_type))
    item_type = context.get_data_type(field_type.dtype)
    data = load(first_word, item_type.as_pointer())
    shape = [load(first_word + 1 + axis, _WORD) for axis in range(field_type.ndim)]
    item_size = _WORD(context.get_abi_sizeof(item_type))
    strides = [item_size]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(field_type)(context, builder)
    populate_array(array, data, shape, strides, item_size, meminfo=None)
    return imputils.impl_ret_untracked(context, builder, field_type, array._getvalue())


@lower_setattr_generic(_StructType)
def _write_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    """Emit the code of `struct.name = value`."""
    struct, value_type = signature.args
    pointer, value = arguments
    field_type = struct.fields[name]
    if field_type not in _NUMBER_TYPES.values():
        raise TypeError(f"{struct}.{name} is not a number, and cannot be assigned")
    stored_type = types.int64 if field_type is types.boolean else field_type
    value = context.cast(builder, value, value_type, field_type)
    value = context.cast(builder, value, field_type, stored_type)
    builder.store(value, _word_pointer(builder, pointer, struct.offsets[name], value.type))
