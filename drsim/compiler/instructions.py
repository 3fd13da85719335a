"""Write LLVM's text: values, memory, loops, and the elementary operations."""

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_PREDICATES = {"less": "olt", "less_equal": "ole", "equal": "oeq", "not_equal": "une"}
_INTRINSICS = {"abs": "fabs", "round": "rint"} | {
    name: name for name in ("exp", "log", "sqrt", "sin", "cos", "floor", "ceil", "trunc", "pow")
}
_C_LIBRARY = ("expm1", "log1p", "tanh", "atan")
ZERO = "0.0"


def literal(value: float) -> str:
    return f"0x{struct.unpack('<Q', struct.pack('<d', value))[0]:016X}"


class Writer:
    """The text of one function. Each method that computes returns the name of its result.

    With `masks`, a loop takes its last few passes side by side too, and not one by one. `rows`
    counts the rows of memory that it needs: those along the horizon, and those by customer.
    """

    def __init__(self, masks: bool) -> None:
        self.lines: list[str] = []
        self.variables: list[str] = []
        self.declarations: dict[str, None] = {}
        self.metadata = ["!0 = distinct !{}", '!1 = !{!"llvm.loop.parallel_accesses", !0}']
        self.metadata.append('!2 = !{!"llvm.loop.vectorize.width", i32 1}')
        self.metadata.append(f'!3 = !{{!"llvm.loop.vectorize.predicate.enable", i1 {int(masks)}}}')
        self.rows = [0, 0]
        self._count, self._access = 0, ""

    def _name(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def do(self, text: str) -> None:
        self.lines.append(text)

    def let(self, text: str) -> str:
        name = f"%{self._name()}"
        self.lines.append(f"{name} = {text}")
        return name

    def integer(self, op: str, first: str | int, second: str | int) -> str:
        return self.let(f"{op} i64 {first}, {second}")

    def index(self, *terms: str | int) -> str:
        """The place in an array: `index(i, size, j, size, k)` is (i × size + j) × size + k."""
        place = str(terms[0])
        for size, position in zip(terms[1::2], terms[2::2], strict=True):
            place = self.integer("add nsw", self.integer("mul nsw", place, size), position)
        return place

    def at(self, array: str, place: str | int, kind: str = "double") -> str:
        return self.let(f"getelementptr inbounds {kind}, ptr {array}, i64 {place}")

    def load(self, array: str, place: str | int = 0, kind: str = "double") -> str:
        return self.let(f"load {kind}, ptr {self.at(array, place, kind)}{self._access}")

    def store(self, value: str, array: str, place: str | int = 0, kind: str = "double") -> None:
        self.do(f"store {kind} {value}, ptr {self.at(array, place, kind)}{self._access}")

    def prefetch(self, array: str, place: str, kind: str = "double") -> None:
        """A hint that it will soon be read. The place need not exist."""
        self.declarations["declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"] = None
        address = self.let(f"getelementptr {kind}, ptr {array}, i64 {place}")
        self.do(f"call void @llvm.prefetch.p0(ptr {address}, i32 0, i32 3, i32 1)")

    def accumulate(self, value: str, array: str, place: str | int = 0) -> None:
        """Sums may be taken in any order, which lets them be taken several at a time."""
        self.store(
            self.let(f"fadd reassoc nsz double {self.load(array, place)}, {value}"), array, place
        )

    def raise_flag(self, flag: str, value: str) -> None:
        """Make an integer variable other than 0 if `value` is."""
        self.store(self.integer("or", self.load(flag, kind="i64"), value), flag, kind="i64")

    def variable(self, first: str = ZERO, kind: str = "double") -> str:
        name = f"%{self._name()}"
        self.variables.append(f"{name} = alloca {kind}")
        self.store(first, name, kind=kind)
        return name

    def memory_starts_here(self) -> None:
        """Say where the addresses of the rows of `%memory` can be computed."""
        self._memory_at = len(self.lines)
        self.lines.append("")

    def row(self, by_customer: bool = False) -> str:
        """Memory for a number at each interval of the horizon, or for each customer of a tile."""
        with self._inserting(self._memory_at, ""):
            intervals = self.integer("mul", self.rows[0], "%width")
            name = self.at("%memory", self.index(self.rows[1], "%stride", intervals))
        self.rows[by_customer] += 1
        return name

    @contextmanager
    def _inserting(self, position: int, access: str) -> Iterator[None]:
        """Write after an earlier line."""
        lines, before, self.lines, self._access = self.lines, self._access, [], access
        yield
        lines[position] = "\n".join([lines[position], *self.lines])
        self.lines, self._access = lines, before

    def spill(
        self, value: str, place: str, boolean: bool, by_customer: bool = False
    ) -> Callable[[str], str]:
        """A function that reads `value` back in a later loop. It is stored only if that is used."""
        position, access, rows = len(self.lines) - 1, self._access, list[str]()

        def read(later: str) -> str:
            if not rows:
                rows.append(self.row(by_customer))
                with self._inserting(position, access):
                    number = self.operation("number", [value]) if boolean else value
                    self.store(number, rows[0], place)
            number = self.load(rows[0], later)
            return self.operation("not_equal", [number, ZERO]) if boolean else number

        return read

    def select(self, test: str, yes: str, no: str, kind: str = "double") -> str:
        return self.let(f"select i1 {test}, {kind} {yes}, {kind} {no}")

    @contextmanager
    def loop(
        self,
        count: str,
        backwards: bool = False,
        independent: bool = False,
        one_by_one: bool = False,
    ) -> Iterator[str]:
        """Count from 0. The passes of an `independent` loop may run side by side."""
        label, counter = self._name(), self.variable("0", "i64")
        self.do(f"br label %{label}.test\n{label}.test:")
        done = self.load(counter, kind="i64")
        more = self.integer("icmp slt", done, count)
        self.do(f"br i1 {more}, label %{label}.body, label %{label}.end\n{label}.body:")
        before, tag = self._access, ""
        number = len(self.metadata)
        if one_by_one:
            self.metadata.append(f"!{number} = distinct !{{!{number}, !2}}")
            tag = f", !llvm.loop !{number}"
        elif independent:
            self.metadata.append(f"!{number} = distinct !{{!{number}, !1, !3}}")
            self._access, tag = ", !llvm.access.group !0", f", !llvm.loop !{number}"
        yield (
            self.integer("sub nsw", self.integer("sub nsw", count, 1), done) if backwards else done
        )
        self._access = before
        self.store(self.integer("add nsw", done, 1), counter, kind="i64")
        self.do(f"br label %{label}.test{tag}\n{label}.end:")

    @contextmanager
    def when(self, test: str) -> Iterator[None]:
        label = self._name()
        self.do(f"br i1 {test}, label %{label}.then, label %{label}.end\n{label}.then:")
        yield
        self.do(f"br label %{label}.end\n{label}.end:")

    def operation(self, op: str, x: Sequence[str]) -> str:
        """An elementwise operation, with NumPy's results for NaN and infinity."""
        if op in _ARITHMETIC:
            return reduce(lambda a, b: self.let(f"{_ARITHMETIC[op]} double {a}, {b}"), x)
        if op in _PREDICATES:
            return self.let(f"fcmp {_PREDICATES[op]} double {x[0]}, {x[1]}")
        if op in _INTRINSICS or op in _C_LIBRARY:
            name = op if op in _C_LIBRARY else f"llvm.{_INTRINSICS[op]}.f64"
            kinds = ", ".join(["double"] * len(x))
            pure = "nounwind willreturn speculatable memory(none)"
            self.declarations[f"declare double @{name}({kinds}) {pure}"] = None
            return self.let(f"call double @{name}({', '.join(f'double {one}' for one in x)})")
        if op in ("maximum", "minimum"):
            return reduce(lambda a, b: self._extreme(op, a, b), x)
        if op == "clip":
            return self._extreme("minimum", self._extreme("maximum", x[0], x[1]), x[2])
        if op == "where":
            return self.select(*x)
        if op == "remainder":
            return self._remainder(*x)
        texts = {
            "negative": "fneg double {}",
            "number": "uitofp i1 {} to double",
            "logical_and": "and i1 {}, {}",
            "logical_or": "or i1 {}, {}",
            "logical_not": "xor i1 {}, true",
        }
        return self.let(texts[op].format(*x))

    def extreme_of_numbers(self, op: str, first: str, second: str) -> str:
        """The "max" or "min" of two values that are not NaN."""
        self.declarations[f"declare double @llvm.{op}num.f64(double, double)"] = None
        return self.let(f"call nnan nsz double @llvm.{op}num.f64(double {first}, double {second})")

    def _extreme(self, op: str, first: str, second: str) -> str:
        """NaN if either is, as in NumPy. Which of 0 and −0 wins is left open, as there."""
        self.declarations[f"declare double @llvm.{op}.f64(double, double)"] = None
        return self.let(f"call nsz double @llvm.{op}.f64(double {first}, double {second})")

    def _remainder(self, value: str, divisor: str) -> str:
        """It has the sign of the divisor."""
        rest = self.let(f"frem double {value}, {divisor}")
        signs = [self.operation("less", [one, ZERO]) for one in (rest, divisor)]
        differ = self.let(f"xor i1 {signs[0]}, {signs[1]}")
        moved = self.operation("logical_and", [differ, self.operation("not_equal", [rest, ZERO])])
        return self.select(moved, self.operation("add", [rest, divisor]), rest)
