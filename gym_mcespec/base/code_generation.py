"""From a function that Numba compiled to an object file that runs without Numba.

Numba's own way in from Python, and its allocator, call into its package. Ours use only the C library and the stable
interfaces of Python and NumPy, so the code serves any version of all three. It runs no Python, so no signal reaches it.
"""

from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import nrtdynmod
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype

from gym_mcespec.base.machine_code import ENTRY, NUMPY_API, Code, target_machine

_VOID, _INT, _WORD, _POINTER = ir.VoidType(), ir.IntType(32), ir.IntType(64), ir.IntType(8).as_pointer()
_NULL = _POINTER(None)
# Places of words in NumPy's PyArrayObject, and in Numba's MemInfo, which is the header of an allocation.
_ARRAY_DATA, _ARRAY_SHAPE, _ARRAY_STRIDES = 2, 4, 5
_REFERENCES, _DATA, _SIZE, _HEADER_WORDS = 0, 3, 4, 6
_WRITABLE = 0x400


@global_compiler_lock
def stand_alone(compiled: Any, releases_gil: bool) -> Code:
    """`compiled` is one of a dispatcher's `overloads`."""
    ours = compiled.target_context.create_module("entry")
    _define_allocator(ours)
    _define_reshape(ours)
    entry = _Entry(ours, compiled.target_context)
    entry.define(compiled, releases_gil)
    module = llvm.parse_assembly(compiled.library.get_llvm_str())
    module.link_in(llvm.parse_assembly(str(ours)))
    module.verify()
    binary = target_machine().emit_object(module)
    declared = [value.name for value in (*module.functions, *module.global_variables) if value.is_declaration]
    # The object file names only those that it uses.
    needs = [name for name in declared if name not in NUMPY_API and f"{name}\0".encode() in binary]
    return Code(binary, needs, [(kind.__module__, kind.__qualname__) for kind in entry.classes])


def _define(module: Any, name: str, result: Any, *parameters: Any) -> tuple[Any, Any]:
    function = cgutils.get_or_insert_function(module, ir.FunctionType(result, parameters), name)
    return ir.IRBuilder(function.append_basic_block()), function.args


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _field(builder: Any, struct: Any, place: int, kind: Any) -> Any:
    """The address of a struct's word."""
    return builder.bitcast(builder.gep(struct, [_WORD(8 * place)]), kind.as_pointer())


def _define_allocator(module: Any) -> None:
    """The two functions of Numba's runtime that arrays need, and one by which NumPy lets go of an array."""
    if nrtdynmod._meminfo_struct_type.elements != (_WORD, _POINTER, _POINTER, _POINTER, _WORD):
        raise NotImplementedError("this Numba lays out the header of an allocation otherwise")
    builder, (size, alignment) = _define(module, "NRT_MemInfo_alloc_aligned", _POINTER, _WORD, _INT)
    alignment = builder.zext(alignment, _WORD)
    lead = builder.add(alignment, _WORD(8 * _HEADER_WORDS))
    header = _call(builder, "malloc", _POINTER, builder.add(size, lead))
    with builder.if_then(cgutils.is_not_null(builder, header)):
        data = builder.and_(builder.add(builder.ptrtoint(header, _WORD), lead), builder.neg(alignment))
        for place, value in ((_REFERENCES, _WORD(1)), (_DATA, data), (_SIZE, size)):
            builder.store(value, _field(builder, header, place, _WORD))
    builder.ret(header)

    builder, (header,) = _define(module, "NRT_MemInfo_call_dtor", _VOID, _POINTER)
    _call(builder, "free", _VOID, header)
    builder.ret_void()

    builder, (capsule,) = _define(module, "release_capsule", _VOID, _POINTER)
    header = _call(builder, "PyCapsule_GetPointer", _POINTER, capsule, _NULL)
    before = builder.atomic_rmw("sub", _field(builder, header, _REFERENCES, _WORD), _WORD(1), "acq_rel")
    with builder.if_then(builder.icmp_unsigned("==", before, _WORD(1))):
        _call(builder, "free", _VOID, header)
    builder.ret_void()


def _define_reshape(module: Any) -> None:
    """Numba's helper, for contiguous arrays. It writes the new strides and returns 1, or else returns 0."""
    layout = (_WORD, _WORD.as_pointer(), _WORD.as_pointer())  # the number of dimensions, the shape and the strides
    builder, args = _define(module, "numba_attempt_nocopy_reshape", _INT, *layout, *layout, _WORD, _INT)

    def contiguous_strides(dimensions: Any, shape: Any, strides: Any) -> Iterator[tuple[Any, Any, Any]]:
        """Builds a loop, whose body gets each dimension's length, its due stride, and the address of its stride."""
        due = cgutils.alloca_once_value(builder, args[6])
        with cgutils.for_range(builder, dimensions) as loop:
            place = builder.sub(builder.sub(dimensions, _WORD(1)), loop.index)
            length, stride = builder.load(builder.gep(shape, [place])), builder.load(due)
            yield length, stride, builder.gep(strides, [place])
            builder.store(builder.mul(stride, length), due)

    for length, due, stride in contiguous_strides(*args[:3]):
        matters = builder.and_(builder.icmp_signed(">", length, _WORD(1)), builder.icmp_signed(">", due, _WORD(0)))
        with builder.if_then(builder.and_(matters, builder.icmp_signed("!=", builder.load(stride), due))):
            builder.ret(_INT(0))
    for _, due, stride in contiguous_strides(*args[3:6]):
        builder.store(due, stride)
    builder.ret(_INT(1))


class _Entry:
    """Builds the function that Python calls. It trusts that the arguments have the form that was compiled for."""

    def __init__(self, module: Any, context: Any) -> None:
        self.classes: list[type] = []
        self._builder, (self._args, self._classes) = _define(module, ENTRY, _POINTER, _POINTER, _POINTER)
        self._context, self._python = context, context.get_python_api(self._builder)

    def define(self, compiled: Any, releases_gil: bool) -> None:
        builder, python, signature = self._builder, self._python, compiled.signature
        args = [self._unbox(kind, python.tuple_getitem(self._args, i)) for i, kind in enumerate(signature.args)]
        with builder.if_then(cgutils.is_not_null(builder, python.err_occurred())):
            builder.ret(_NULL)
        kernel = self._context.declare_function(builder.module, compiled.fndesc)
        thread = python.save_thread() if releases_gil else None
        status, result = self._context.call_conv.call_function(
            builder, kernel, signature.return_type, signature.args, args
        )
        if releases_gil:
            python.restore_thread(thread)
        with builder.if_then(status.is_user_exc):
            error = builder.load(status.excinfoptr)
            pickled, length = builder.extract_value(error, 0), builder.sext(builder.extract_value(error, 1), _WORD)
            builder.ret(python.bytes_from_string_and_size(pickled, length))
        with builder.if_then(status.is_error):
            python.err_set_string("PyExc_RuntimeError", "a kernel failed without an exception")
            builder.ret(_NULL)
        builder.ret(self._box(signature.return_type, result))

    def _unbox(self, kind: Any, value: Any) -> Any:
        builder, context = self._builder, self._context
        if isinstance(kind, types.BaseTuple):
            items = [self._unbox(item, self._python.tuple_getitem(value, i)) for i, item in enumerate(kind)]
            return context.make_tuple(builder, kind, items)
        if not isinstance(kind, types.Array):
            return self._python.to_native_value(kind, value).value

        def by_dimension(place: int) -> list[Any]:
            first = builder.load(_field(builder, value, place, _POINTER))
            return [builder.load(_field(builder, first, i, _WORD)) for i in range(kind.ndim)]

        array = context.make_array(kind)(context, builder)
        data = builder.load(_field(builder, value, _ARRAY_DATA, array.data.type))
        shape, strides = by_dimension(_ARRAY_SHAPE), by_dimension(_ARRAY_STRIDES)
        # With no header, its references are not counted. The caller holds it.
        populate_array(array, data, shape, strides, _WORD(as_dtype(kind.dtype).itemsize), meminfo=None)
        return array._getvalue()

    def _box(self, kind: Any, value: Any) -> Any:
        """A new reference, or null with an exception set."""
        if isinstance(kind, types.BaseTuple):
            return self._box_tuple(kind, value)
        if isinstance(kind, types.Array):
            return self._box_array(kind, value)
        if isinstance(kind, types.Number | types.Boolean | types.NoneType):
            return self._python.from_native_value(types.unliteral(kind), value)
        raise NotImplementedError(f"a result of type {kind}")

    def _box_tuple(self, kind: Any, value: Any) -> Any:
        builder, python = self._builder, self._python
        items = [self._box(item, builder.extract_value(value, i)) for i, item in enumerate(kind)]
        build = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_POINTER, [_POINTER], var_arg=True), "Py_BuildValue"
        )
        pattern = f"({'N' * len(items)})"
        if not isinstance(kind, types.BaseNamedTuple):
            return builder.call(build, [self._text(pattern), *items])
        named = python.tuple_getitem(self._classes, len(self.classes))
        self.classes.append(kind.instance_class)
        call = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_POINTER, [_POINTER] * 3, var_arg=True), "PyObject_CallMethod"
        )
        # `tuple.__new__(named, items)`, since the class's own constructor is Python.
        plain = python.get_c_object("PyTuple_Type")
        return builder.call(call, [plain, self._text("__new__"), self._text(f"O{pattern}"), named, *items])

    def _box_array(self, kind: Any, value: Any) -> Any:
        builder, python = self._builder, self._python
        array = self._context.make_array(kind)(self._context, builder, value)
        shape, strides, data = (
            builder.bitcast(pointer, _POINTER)
            for pointer in (array._get_ptr_by_name("shape"), array._get_ptr_by_name("strides"), array.data)
        )
        layout = (_INT(kind.ndim), shape, _INT(as_dtype(kind.dtype).num), strides, data, _INT(0))
        flags = _INT(_WRITABLE if kind.mutable else 0)
        result = _call(builder, "PyArray_New", _POINTER, python.get_c_object("PyArray_Type"), *layout, flags, _NULL)
        with (
            builder.if_then(cgutils.is_not_null(builder, result)),
            builder.if_else(cgutils.is_null(builder, array.meminfo)) as (if_argument, if_new),
        ):
            with if_argument:
                python.incref(self._args)
                _call(builder, "PyArray_SetBaseObject", _INT, result, self._args)
            with if_new:
                release = builder.module.get_global("release_capsule")
                owner = _call(builder, "PyCapsule_New", _POINTER, array.meminfo, _NULL, release)
                _call(builder, "PyArray_SetBaseObject", _INT, result, owner)
        return result

    def _text(self, text: str) -> Any:
        return self._context.insert_const_string(self._builder.module, text)
