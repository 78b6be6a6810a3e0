"""Blocks of LANES numbers as a Numba type, so that a kernel is vectorised by construction.

LLVM maps a block to whatever registers the processor has. Nothing here checks bounds.
"""

import operator
import platform
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model

from smoskit.scheme.layout import LANES

inlined = register_jitable(forceinline=True, _nrt=False, error_model="numpy")
"""Marks a part of a kernel."""

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


class Block(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Block({dtype})")


@register_model(Block)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block: Block) -> None:
        super().__init__(manager, block, ir.VectorType(manager.lookup(block.dtype).get_value_type(), LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [context.cast(builder, arguments[1], signature.args[1], types.intp)])


def _as_block(context: Any, builder: Any, value: Any, kind: Any, block: Block) -> Any:
    if isinstance(kind, Block):
        return value
    empty = ir.Constant(context.get_value_type(block), None)
    first = builder.insert_element(empty, context.cast(builder, value, kind, block.dtype), _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, LANES), None))


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """array[index : index + LANES]"""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = context.get_value_type(signature.return_type).as_pointer()
        return builder.load(
            builder.bitcast(_address(context, builder, signature, arguments), pointer), align=4
        )

    return Block(array.dtype)(array, index), build


@intrinsic
def spread(typing: Any, array: Any, index: Any) -> Any:
    """array[index], in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, signature, arguments))
        return _as_block(context, builder, value, array.dtype, signature.return_type)

    return Block(array.dtype)(array, index), build


@intrinsic
def zero(typing: Any, array: Any) -> Any:
    """A block of zeros of an array's type."""
    return Block(array.dtype)(array), lambda context, _, signature, __: ir.Constant(
        context.get_value_type(signature.return_type), None
    )


@intrinsic
def store(typing: Any, array: Any, index: Any, block: Any) -> Any:
    """array[index : index + LANES] = block"""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, arguments[2].type.as_pointer()), align=4)

    return types.void(array, index, Block(array.dtype)), build


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of array[index]. An index beyond the array is harmless."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        builder.call(function, [address, _INT32(0), _INT32(2), _INT32(1)])

    return types.void(array, index), build


@intrinsic
def call(typing: Any, address: Any, *arguments: Any) -> Any:
    """Call a compiled function that returns nothing, given its `address_of`.

    Unlike a plain call, this does not compile the function's code again into the caller.
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = context.call_conv.get_function_type(types.none, arguments)
        function = builder.inttoptr(values[0], kind.as_pointer())
        context.call_conv.call_function(
            builder, function, types.none, arguments, cgutils.unpack_tuple(builder, values[1])
        )

    return types.void(types.int64, types.StarArgTuple.from_types(arguments)), build


def address_of(function: Any, *arguments: Any) -> int:
    """Of a Numba function that has been compiled for arguments like these."""
    compiled = function.overloads[tuple(map(typeof, arguments))]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """A binary operation on blocks, of which either may be a number."""

    @intrinsic
    def operation(typing: Any, left: Any, right: Any) -> Any:
        block = left if isinstance(left, Block) else right

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = (
                _as_block(context, builder, *each, block)
                for each in zip(arguments, signature.args, strict=True)
            )
            return emit(builder, *operands)

        return block(left, right), build

    return operation


def _define(instruction: str, *operators: Any) -> None:
    operation = _lanewise(
        lambda builder, left, right: getattr(builder, instruction)(left, right, flags=("contract",))
    )

    def apply(left: Any, right: Any) -> Any:
        return operation(left, right)

    def choose(left: Any, right: Any) -> Any:
        return apply if isinstance(left, Block) or isinstance(right, Block) else None

    for each in operators:
        overload(each, jit_options={"forceinline": True, "_nrt": False})(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
maximum = _lanewise(
    lambda builder, left, right: builder.select(builder.fcmp_ordered(">", left, right), left, right)
)


_MACHINE = platform.machine().lower()
FLUSH_BITS = {"x86_64": 0x8040, "amd64": 0x8040, "aarch64": 1 << 24, "arm64": 1 << 24}.get(_MACHINE, 0)
"""The bits of the floating-point control register that treat denormal numbers as zero."""


@intrinsic
def swap_control(typing: Any, keep: Any, add: Any) -> Any:
    """Set this thread's floating-point control register to `(old & keep) | add`, and return the old value."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def invoke(name: str, result: Any, *values: Any) -> Any:
            kind = ir.FunctionType(result, [value.type for value in values])
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

        def changed(old: Any) -> Any:
            return builder.or_(builder.and_(old, arguments[0]), arguments[1])

        if _MACHINE in ("x86_64", "amd64"):
            slot = cgutils.alloca_once(builder, _INT32)
            invoke("llvm.x86.sse.stmxcsr", ir.VoidType(), builder.bitcast(slot, cgutils.voidptr_t))
            old = builder.zext(builder.load(slot), _INT64)
            builder.store(builder.trunc(changed(old), _INT32), slot)
            invoke("llvm.x86.sse.ldmxcsr", ir.VoidType(), builder.bitcast(slot, cgutils.voidptr_t))
            return old
        if _MACHINE in ("aarch64", "arm64"):
            old = builder.asm(ir.FunctionType(_INT64, []), "mrs $0, fpcr", "=r", [], side_effect=True)
            builder.asm(
                ir.FunctionType(ir.VoidType(), [_INT64]),
                "msr fpcr, $0",
                "r",
                [changed(old)],
                side_effect=True,
            )
            return old
        return _INT64(0)

    return types.int64(types.int64, types.int64), build
