"""Loops over SIMD vectors, which numba cannot express, written as Python that emits LLVM's IR.

The vectors are LLVM's portable ones, so one source serves every processor. No operation carries a
fast-math flag: each is rounded on its own as IEEE 754 defines, and none is fused or reordered.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

I16, I32, I64, F32 = ir.IntType(16), ir.IntType(32), ir.IntType(64), ir.FloatType()


def target() -> tuple[bool, set[str]]:
    """Whether numba compiles for x86, and the extensions that it may use."""
    triple, _, features = cpu_target.target_context.codegen().magic_tuple()
    return triple.startswith("x86"), {each[1:] for each in features.split(",") if each[:1] == "+"}


def _element(kind: ir.Type) -> ir.Type:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def _operator(on_integers: str, on_floats: str = "", swapped: bool = False) -> Any:
    def apply(self: "Value", other: "Value | float") -> "Value":
        operands = self.ir, self.like(other).ir
        name = on_floats if self.is_float else on_integers
        return self.new(getattr(self.builder, name)(*operands[:: -1 if swapped else 1]))

    return apply


class Value:
    """A scalar or a vector. Integers are signed. A Python number takes its partner's type."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value):
        self.builder, self.ir = builder, value
        self.is_float = not isinstance(_element(value.type), ir.IntType)

    __add__ = __radd__ = _operator("add", "fadd")
    __mul__ = __rmul__ = _operator("mul", "fmul")
    __sub__, __rsub__ = _operator("sub", "fsub"), _operator("sub", "fsub", swapped=True)
    __rtruediv__ = _operator("", "fdiv", swapped=True)
    __floordiv__, __mod__ = _operator("udiv"), _operator("urem")  # Of counts, which have no sign.
    __and__ = _operator("and_")

    def __lt__(self, other: "Value | float") -> "Value":
        compare = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return self.new(compare("<", self.ir, self.like(other).ir))

    def __gt__(self, other: "Value | float") -> "Value":
        return self.like(other) < self

    def __len__(self) -> int:
        return int(self.ir.type.count)

    def __getitem__(self, lanes: slice | Sequence[int]) -> "Value":
        return self.shuffle(self, range(len(self))[lanes] if isinstance(lanes, slice) else lanes)

    def new(self, value: ir.Value) -> "Value":
        return Value(self.builder, value)

    def like(self, other: "Value | float") -> "Value":
        if isinstance(other, Value):
            return other
        kind = self.ir.type
        is_vector = isinstance(kind, ir.VectorType)
        return self.new(ir.Constant(kind, [other] * kind.count if is_vector else other))

    def where(self, condition: "Value", otherwise: "Value | float") -> "Value":
        return self.new(self.builder.select(condition.ir, self.ir, self.like(otherwise).ir))

    def max(self, other: "Value | float") -> "Value":
        return self.where(self > other, other)

    def min(self, other: "Value | float") -> "Value":
        return self.where(self < other, other)

    def shuffle(self, other: "Value", lanes: Sequence[int]) -> "Value":
        """These lanes, of its own followed by those of `other`."""
        mask = ir.Constant(ir.VectorType(I32, len(lanes)), [int(lane) for lane in lanes])
        return self.new(self.builder.shuffle_vector(self.ir, other.ir, mask))

    def to(self, element: ir.Type) -> "Value":
        """Integers as floats, or as integers of another width."""
        kind, own = self.ir.type, _element(self.ir.type)
        kind = ir.VectorType(element, kind.count) if isinstance(kind, ir.VectorType) else element
        if not isinstance(element, ir.IntType):
            return self.new(self.builder.sitofp(self.ir, kind))
        resize = self.builder.sext if element.width > own.width else self.builder.trunc
        return self.new(resize(self.ir, kind))

    def view(self, element: ir.Type, lanes: int | None = None) -> "Value":
        """The same bits as a vector of another type, or with 0 `lanes` as a scalar."""
        kind = element if lanes == 0 else ir.VectorType(element, lanes or len(self))
        return self.new(self.builder.bitcast(self.ir, kind))


class Pointer:
    """An address in a contiguous array. Offsets count its elements, and nothing checks them."""

    def __init__(self, builder: ir.IRBuilder, address: ir.Value, shape: Sequence[Value] = ()):
        self.builder, self.ir, self.shape = builder, address, shape

    def __add__(self, offset: Value | int) -> "Pointer":
        index = offset.ir if isinstance(offset, Value) else I64(offset)
        return Pointer(self.builder, self.builder.gep(self.ir, [index]))

    def where(self, condition: Value, otherwise: "Pointer") -> "Pointer":
        return Pointer(self.builder, self.builder.select(condition.ir, self.ir, otherwise.ir))

    def load(self, lanes: int = 0) -> Value:
        """A vector, or by default a scalar."""
        kind = ir.VectorType(self.ir.type.pointee, lanes) if lanes else self.ir.type.pointee
        address = self.builder.bitcast(self.ir, kind.as_pointer())
        return Value(self.builder, self.builder.load(address, align=1))

    def store(self, value: Value) -> None:
        address = self.builder.bitcast(self.ir, value.ir.type.as_pointer())
        self.builder.store(value.ir, address, align=1)


class Variable:
    """A value that a loop changes. LLVM keeps it in a register."""

    def __init__(self, first: Value):
        self.builder = first.builder
        self.slot = cgutils.alloca_once(self.builder, first.ir.type)
        self.set(first)

    def get(self) -> Value:
        return Value(self.builder, self.builder.load(self.slot))

    def set(self, value: Value) -> None:
        self.builder.store(value.ir, self.slot)


class Code:
    """The function that is being emitted."""

    def __init__(self, builder: ir.IRBuilder):
        self.builder = builder

    def zeros(self, element: ir.Type, lanes: int) -> Value:
        return Value(self.builder, ir.Constant(ir.VectorType(element, lanes), None))

    def range(
        self, start: Value | int, stop: Value | int, step: Value | int = 1
    ) -> Iterator[Value]:
        """A loop at run time, whose body Python runs once. Python's own `range` unrolls."""
        bounds = [each.ir if isinstance(each, Value) else I64(each) for each in (start, stop, step)]
        with cgutils.for_range_slice(self.builder, *bounds) as (index, _):
            yield Value(self.builder, index)
            back_to_start = self.builder.basic_block
        # Unrolling is ours to choose. LLVM's would mostly lengthen the compilation.
        module = self.builder.module
        hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
        loop = module.add_metadata([ir.MetaDataString(module, str(len(module.metadata))), hint])
        loop.operands = (loop, hint)
        back_to_start.terminator.set_metadata("llvm.loop", loop)

    def when(self, condition: Value) -> Any:
        """A context whose code runs only if `condition` holds."""
        return self.builder.if_then(condition.ir)

    def either(self, condition: Value) -> Any:
        """A context that gives two more: for when `condition` holds, and for when it does not."""
        return self.builder.if_else(condition.ir)


def vectorised(emit: Callable[..., None]) -> Any:
    """Make `emit(code, *arguments)` a function for compiled code, which gives it one tuple.

    In that tuple, arrays become `Pointer`s, numbers become `Value`s, and tuples stay tuples.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def wrapped(kind: Any, value: Any) -> Any:
            if hasattr(kind, "types"):
                parts = zip(kind.types, cgutils.unpack_tuple(builder, value), strict=True)
                items = [wrapped(*part) for part in parts]
                return getattr(kind, "instance_class", lambda *each: each)(*items)
            if not isinstance(kind, numba.types.Array):
                return Value(builder, value)
            assert kind.layout == "C"
            array = context.make_array(kind)(context, builder, value)
            shape = [Value(builder, side) for side in cgutils.unpack_tuple(builder, array.shape)]
            return Pointer(builder, array.data, shape)

        emit(Code(builder), *wrapped(signature.args[0], arguments[0]))

    def typed(_: Any, arguments: Any) -> Any:
        return numba.void(arguments), generate

    typed.__name__ = emit.__name__
    return intrinsic(typed)
