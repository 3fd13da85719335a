"""Find all that some methods can read, without running them.

The search follows the names in their code, and in all the code that it finds on the way.
"""

import builtins
import contextvars
import dis
import importlib.util
import io
import logging
import os
import pickle
import random
import re
import sys
import threading
import types
import weakref
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from drsim.compiler.places import VALUES, Place, contents_of, generator_of, is_frozen

# Comparing more than this before each step would cost more than compiling saves.
_MOST_PLACES = 20_000
# The code of these is taken to depend on its arguments alone, apart from random numbers.
_LIBRARIES = sys.stdlib_module_names | {
    *("numpy", "scipy", "pandas", "torch", "numba", "array_api_compat", "pydantic", "drsim"),
    *("cvxpy", "cvxpylayers", "sklearn", "sympy", "jax", "matplotlib", "pytest", "_pytest"),
}
_BUILT_IN_STEPS = ("drsim.customers.", "drsim.objectives.")
# Code that uses one of these may read attributes that it does not name.
_BY_COMPUTED_NAME = frozenset(
    {"vars", "__dict__", "attrgetter", "methodcaller", "asdict", "astuple", "__getattribute__"}
    | {"globals", "eval", "exec"}
)
# So may code that uses these, unless the instructions that follow are as of `(x.y, "name", 0)`.
_BY_NAME = frozenset({"getattr", "setattr", "hasattr"})
_VARIABLE = r"LOAD_(FAST|FAST_BORROW|DEREF|GLOBAL) (LOAD_ATTR )*"
_NAME_SPELLED_OUT = re.compile(rf"{_VARIABLE}LOAD_CONST (LOAD_CONST |{_VARIABLE})?(PRE)?CALL ")
_CONSTRUCTORS = frozenset({"__init__", "__new__", "__post_init__"})
_NOT_COMPUTING = frozenset({"__repr__", "__getnewargs__", "__init_subclass__", "__annotate_func__"})
_INERT = (
    *(range, slice, type(...), type(NotImplemented), np.dtype, np.ufunc, types.CodeType),
    *(types.GetSetDescriptorType, types.MemberDescriptorType, types.MethodDescriptorType),
    *(types.WrapperDescriptorType, types.GenericAlias, logging.Logger, logging.LoggerAdapter),
    *(io.IOBase, type(threading.Lock()), type(threading.RLock())),
)
# A class is no less the user's own for having one of these as a base.
_PLAIN_BASES = ("builtins", "abc", "typing", "collections.abc")
_ABSENT = object()


class _Names(NamedTuple):
    """What some code spells out. `attributes` has its strings too, which `getattr` may get."""

    attributes: frozenset[str]
    globals: frozenset[str]
    imports: frozenset[str]
    computes_names: bool


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


@lru_cache(1024)
def _names_in(code: types.CodeType) -> _Names:
    attributes, used, imports = set[str](), set[str](), set[str]()
    computes = False
    for one in _nested(code):
        computes |= not _BY_COMPUTED_NAME.isdisjoint(one.co_names)
        attributes.update(one.co_names)
        for constant in one.co_consts:
            parts = constant if isinstance(constant, tuple | frozenset) else [constant]
            attributes.update(part for part in parts if isinstance(part, str))
        instructions = list(dis.get_instructions(one))
        for place, instruction in enumerate(instructions, 1):
            if instruction.opcode in dis.hasname and instruction.argval in _BY_NAME:
                following = "".join(f"{later.opname} " for later in instructions[place : place + 9])
                computes |= not _NAME_SPELLED_OUT.match(following)
            if instruction.opname == "IMPORT_NAME":
                imports.add(instruction.argval)
            elif instruction.opname.endswith(("_GLOBAL", "_NAME")):
                used.add(instruction.argval)
    return _Names(frozenset(attributes), frozenset(used), frozenset(imports), computes)


def _is_library(module: object) -> bool:
    name = str(module)
    if name.startswith("namedtuple_"):
        return True
    return name.partition(".")[0] in _LIBRARIES and not name.startswith(_BUILT_IN_STEPS)


class _Holder(NamedTuple):
    """An object, a class or a module. Its attributes count as they are named, or else `wholly`."""

    name: str
    target: Any
    attributes: Mapping[str, Any]
    wholly: bool
    guarded: bool = True

    @property
    def settled(self) -> bool:
        if isinstance(self.target, type):
            return self.target.__module__.startswith(_BUILT_IN_STEPS)
        return str(self.attributes.get("__name__")).startswith(_BUILT_IN_STEPS)


class Reach:
    """Follows references from an owner until it finds no more code, and so no more names.

    Attributes:
        references: the places that hold an object, which is to stay the same object.
        contents: those whose value is to stay equal.
        generators, hidden, codes: as for `Footprint`.
    """

    def __init__(self, owner: object, methods: Iterable[str] | None) -> None:
        self.references: list[Place] = []
        self.contents: list[Place] = []
        self.generators: list[Place] = []
        self.hidden: list[str] = []
        self.codes: set[types.CodeType] = set()
        self._names, self._every_name = set(methods or ()), methods is None
        self._holders: list[_Holder] = []
        self._seen: dict[object, object] = {}
        self._waiting: deque[tuple[str, Any]] = deque([("self", owner)])
        self._waiting += [("np.random", np.random.rand), ("random", random.random)]
        if torch := sys.modules.get("torch"):
            self._waiting.append(("torch", torch.default_generator))
        while self._waiting:
            while self._waiting:
                name, value = self._waiting.popleft()
                if len(self._seen) > _MOST_PLACES:
                    self.hidden.append(name)
                    return
                if not isinstance(value, VALUES + _INERT) or hasattr(value, "__dict__"):
                    try:
                        self._visit(name, value)
                    except Exception:  # such as a tensor that has no values
                        self.hidden.append(name)
            for holder in self._holders:
                keys = holder.attributes.keys()
                for key in sorted(keys if self._takes_all(holder) else keys & self._names, key=str):
                    if key in self._names or not str(key).startswith(("__", "_abc_")):
                        self._attribute(holder, key)

    def _takes_all(self, holder: _Holder) -> bool:
        return holder.wholly or (self._every_name and holder.guarded)

    def _is_new(self, key: object, kept: object = None) -> bool:
        """`kept` is held on to, so that no other object gets its id."""
        new = key not in self._seen
        self._seen.setdefault(key, kept)
        return new

    def _attribute(self, holder: _Holder, key: str) -> None:
        if not self._is_new((id(holder.target), key), holder.target):
            return
        name, value = f"{holder.name}.{key}".lstrip("."), holder.attributes.get(key, _ABSENT)
        if holder.guarded or not (callable(value) or isinstance(value, types.ModuleType)):
            read = partial(holder.attributes.get, key, _ABSENT)
            restore = partial(_put, holder, key, value)
            self.references.append(Place(name, read, value, restore, holder.settled))
        if value is not _ABSENT:
            self._waiting.append((name, value))

    def _field(self, name: str, target: object, key: str) -> None:
        """An attribute that lies in no dict."""
        read = partial(getattr, target, key, _ABSENT)
        value = read()
        put = partial(setattr, target, key, value)
        restore = partial(delattr, target, key) if value is _ABSENT else put
        self.references.append(Place(name, read, value, restore))
        if value is not _ABSENT:
            self._waiting.append((name, value))

    def _hold(self, holder: _Holder) -> None:
        self._holders.append(holder)
        if holder.guarded:  # a new attribute may hide one of the class
            keys = set(holder.attributes)

            def remove_new() -> None:
                for key in set(holder.attributes) - keys:
                    _put(holder, key, _ABSENT)

            name, size = f"an attribute of {holder.name}", holder.attributes.__len__
            self.references.append(Place(name, size, len(keys), remove_new, holder.settled))

    def _visit(self, name: str, value: Any) -> None:
        if isinstance(value, _INERT) or not self._is_new(id(value), value):
            return
        if generator := generator_of(name, value):
            self.generators.append(generator)
        elif isinstance(value, types.FunctionType):
            self._function(name, value)
        elif isinstance(value, types.ModuleType):
            own = not _is_library(value.__name__)
            self._hold(_Holder(value.__name__, value, vars(value), False, own))
        elif isinstance(value, type):
            self._class(value, constructed=True)
        elif (parts := _parts_of_callable(value)) is not None:
            self._waiting += [(name, part) for part in parts]
        elif isinstance(value, contextvars.ContextVar):
            self.references.append(Place(name, partial(value.get, _ABSENT), value.get(_ABSENT)))
            self._waiting.append((name, value.get(None)))
        elif isinstance(value, Iterator) and _is_library(type(value).__module__):
            self.hidden.append(name)
        else:
            self._object(name, value)

    def _function(self, name: str, function: types.FunctionType) -> None:
        space, code = function.__globals__, function.__code__
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        if _is_library(module := space.get("__name__")):
            for key in ("__wrapped__", "registry"):  # as decorators and `singledispatch` have
                self._waiting.append((name, getattr(function, key, None)))
            if function is os.getenv:
                self._waiting.append(("os.environ", os.environ))
            return
        for key, cell in cells:
            if key != "__class__" and self._is_new(id(cell), cell):
                with suppress(ValueError):  # it is empty
                    self._field(key, cell, "cell_contents")
        names, built_in = _names_in(code), str(module).startswith(_BUILT_IN_STEPS)
        self.codes.update(_nested(code))
        self._names |= names.attributes
        self._waiting.append((name, (function.__defaults__, function.__kwdefaults__)))
        if not built_in:
            self._every_name |= names.computes_names
            for key in ("__code__", "__defaults__"):  # a notebook's autoreload replaces them
                self._field(name, function, key)
            self._hold(_Holder(name, function, vars(function), False))
        holder = _Holder("", space, space, False)
        if not built_in and not names.globals.isdisjoint({"globals", "eval", "exec"}):
            self._holders.append(holder)
        for key in sorted(names.globals - names.imports):
            if key in space or not hasattr(builtins, key):
                self._attribute(holder, key)
        for key in sorted(names.imports):
            for full in (key, key.partition(".")[0], *_relative(key, space)):
                self._waiting.append((full, sys.modules.get(full)))

    def _class(self, kind: type, constructed: bool) -> None:
        for base in kind.__mro__:
            if _is_library(base.__module__):
                continue
            holder = _Holder(base.__name__, base, vars(base), False)
            if self._is_new(("class", id(base)), base):
                self._hold(holder)
            for key, value in list(vars(base).items()):  # operators are called without their names
                special = key.startswith("__") and key not in _NOT_COMPUTING
                called = isinstance(value, types.FunctionType | staticmethod | classmethod)
                if special and called and (constructed or key not in _CONSTRUCTORS):
                    self._attribute(holder, key)

    def _object(self, name: str, value: Any) -> None:
        kind, seen = type(value), self._container(name, value)
        if is_frozen(value):
            self._waiting += [
                (f"{name}.{key}", one) for key, one in getattr(value, "__dict__", {}).items()
            ]
            return
        self._class(kind, constructed=False)
        modules = [base.__module__ for base in kind.__mro__]
        foreign = any(_is_library(one) and one not in _PLAIN_BASES for one in modules)
        if isinstance(attributes := getattr(value, "__dict__", None), dict):
            self._hold(_Holder(name, value, attributes, foreign or kind.__module__ == "builtins"))
            seen = True
        for base in (base for base in kind.__mro__ if "__slots__" in vars(base)):
            seen = True
            for key, slot in vars(base).items():
                if isinstance(slot, types.MemberDescriptorType):
                    self._field(f"{name}.{key}", value, key)
        if not seen and kind is not object:
            self.contents.append(Place(name, partial(pickle.dumps, value), pickle.dumps(value)))

    def _container(self, name: str, value: Any) -> bool:
        """Follow and watch what `value` contains. False if it may contain more."""
        items: Iterable[Any] = value if isinstance(value, tuple | frozenset) else ()
        if found := contents_of(name, value):
            place, items = found
            self.contents.append(place)
        self._waiting += [(name, item) for item in items]
        return bool(found) or isinstance(value, (*VALUES, tuple, frozenset))


def _put(holder: _Holder, key: str, value: object) -> None:
    attributes: Any = holder.attributes
    if isinstance(holder.target, type):
        delattr(holder.target, key) if value is _ABSENT else setattr(holder.target, key, value)
    elif value is _ABSENT:
        attributes.pop(key, None)
    else:
        attributes[key] = value


def _relative(name: str, space: Mapping[str, Any]) -> Iterator[str]:
    """What `from .name import` and `from ..name import` would mean among these globals."""
    for dots in (".", ".."):
        with suppress(ImportError, ValueError):
            yield importlib.util.resolve_name(dots + name, space.get("__package__"))


def _parts_of_callable(value: Any) -> tuple[Any, ...] | None:
    """What a method, a property or the like calls, and with what. None for anything else."""
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, weakref.ref):
        return (value(),)
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    kind = type(value)
    if callable(value) or isinstance(value, classmethod):
        if _is_library(kind.__module__) and hasattr(value, "__wrapped__"):
            return (value.__wrapped__,)
        if isinstance(value, types.BuiltinFunctionType | types.MethodWrapperType):
            return () if isinstance(value.__self__, types.ModuleType) else (value.__self__,)
        if kind.__name__ in ("cython_function_or_method", "fused_cython_function"):
            return ()
    return () if kind.__name__ == "_tuplegetter" else None
