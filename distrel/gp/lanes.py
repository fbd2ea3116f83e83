"""Write a function on vectors of doubles, and have LLVM compile it for this processor.

A vector holds one number for each of several points, its lanes. Arithmetic on a `Value` computes
nothing: it adds an instruction to its `Program`. See https://llvm.org/docs/LangRef.html.
"""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import count
from typing import Any, TypeAlias

Operand: TypeAlias = "Value | float"
WHOLE, ADDRESS = "i64", "ptr"
_ROUNDER = 1.5 * 2.0**52 + 1023
"""Adding it rounds to a whole number, whose power of two has the sum's last bits as exponent."""


@cache
def processor() -> tuple[Any, int] | None:
    """LLVM's module and the lanes that suit the registers; None where nothing can be compiled."""
    try:
        from llvmlite import binding as llvm

        llvm.check_jit_execution()  # a hardened system may forbid it
        features = llvm.get_host_cpu_features()
    except (ImportError, OSError, RuntimeError):
        return None
    if llvm.llvm_version_info < (20,):  # another package may have brought an older one
        return None
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm, 32 if features.get("avx512f") else 8


@dataclass(frozen=True)
class Value:
    """A vector, a whole number, or the address of some doubles."""

    program: "Program"
    type: str
    name: str

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def __add__(self, other: Operand) -> "Value":
        if self.type == ADDRESS:
            offset = self.program.constant(other, WHOLE)
            return self.program.emit(ADDRESS, f"getelementptr double, {self}, {offset}")
        return self._with("add", other)

    def __sub__(self, other: Operand) -> "Value":
        return self._with("sub", other)

    def __mul__(self, other: Operand) -> "Value":
        return self._with("mul", other)

    def __getitem__(self, index: Operand) -> "Value":
        """The vector of that index, from this address on."""
        vector = self.program.vector
        return self.program.emit(vector, f"load {vector}, {self._at(index)}, align 8")

    def __setitem__(self, index: Operand, vector: Operand) -> None:
        self.program.lines.append(
            f"store {self.program.constant(vector)}, {self._at(index)}, align 8"
        )

    def spread(self) -> "Value":
        """The double at this address, in every lane."""
        emit, lanes = self.program.emit, self.program.lanes
        one = emit("<1 x double>", f"load <1 x double>, {self}, align 8")
        return emit(
            self.program.vector, f"shufflevector {one}, {one}, <{lanes} x i32> zeroinitializer"
        )

    def call(self, function: str) -> "Value":
        """One of LLVM's own, such as sqrt."""
        return self.program.emit(self.type, f"call {self.type} @llvm.{function}({self})")

    def at_least(self, least: float) -> "Value":
        """NaN stays NaN."""
        emit, floor = self.program.emit, self.program.constant(least)
        below = emit(f"<{self.program.lanes} x i1>", f"fcmp olt {self}, {floor.name}")
        return emit(self.type, f"select {below}, {floor}, {self}")

    def power_of_two(self) -> tuple["Value", "Value"]:
        """2 to the nearest whole number, which must lie within ±1022, and what is left over."""
        emit, integers = self.program.emit, f"<{self.program.lanes} x i64>"
        rounded = self + _ROUNDER
        bits = emit(integers, f"bitcast {rounded} to {integers}")
        bits = emit(integers, f"shl {bits}, splat (i64 52)")
        return emit(self.type, f"bitcast {bits} to {self.type}"), self - (rounded - _ROUNDER)

    def _at(self, index: Operand) -> "Value":
        return self + self.program.constant(index, WHOLE) * self.program.lanes

    def _with(self, operation: str, other: Operand) -> "Value":
        # `contract` lets a product and a sum fuse. Nothing is ever reordered.
        operation = operation if self.type == WHOLE else f"f{operation} contract"
        operand = self.program.constant(other, self.type)
        return self.program.emit(self.type, f"{operation} {self}, {operand.name}")


class Program:
    def __init__(self, lanes: int, types: Sequence[str]) -> None:
        """A function of arguments of these `types`, which returns nothing."""
        self.lanes, self.vector = lanes, f"<{lanes} x double>"
        self.arguments = [Value(self, kind, f"%argument{i}") for i, kind in enumerate(types)]
        self.lines, self._block, self._numbers = ["entry:"], "entry", count()

    def emit(self, kind: str, instruction: str) -> Value:
        value = Value(self, kind, f"%v{next(self._numbers)}")
        self.lines.append(f"{value.name} = {instruction}")
        return value

    def constant(self, number: Operand, kind: str = "") -> Value:
        if isinstance(number, Value):
            return number
        text = f"{number}" if kind == WHOLE else f"splat (double {number:.17e})"
        return Value(self, kind or self.vector, text)

    def loop(
        self, times: Value, body: Callable[..., Sequence[Value] | None], *start: Operand
    ) -> list[Value]:
        """`values = body(i, *values)` for each i below `times`. Gives the last values."""
        label, before = f"loop{next(self._numbers)}", self._block
        first = [self.constant(0, WHOLE), *map(self.constant, start)]
        self.lines += [f"br label %{label}", f"{label}:"]
        top, (index, *values) = len(self.lines), [self.emit(v.type, "phi") for v in first]
        more = self.emit("i1", f"icmp slt {index}, {times.name}")
        self.lines += [f"br {more}, label %{label}.body, label %{label}.end", f"{label}.body:"]
        self._block = f"{label}.body"
        following = [index + 1, *(body(index, *values) or ())]
        for line, (a, b) in enumerate(zip(first, following, strict=True), top):
            self.lines[line] += f" {a.type} [{a.name}, %{before}], [{b.name}, %{self._block}]"
        self.lines += [f"br label %{label}", f"{label}.end:"]
        self._block = f"{label}.end"
        return values

    def compile(self, llvm: Any) -> Callable[..., None]:
        """It takes addresses as numbers, checks nothing, and runs without the GIL."""
        head = f"define void @run({', '.join(map(str, self.arguments))}) {{"
        module = llvm.parse_assembly("\n".join([head, *self.lines, "ret void }"]))
        module.verify()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), jit=True
        )
        engine = llvm.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        types = (ctypes.c_int64 if a.type == WHOLE else ctypes.c_void_p for a in self.arguments)
        function: Any = ctypes.CFUNCTYPE(None, *types)(engine.get_function_address("run"))
        function.engine = engine  # which owns the machine code
        return function  # type: ignore[no-any-return]
