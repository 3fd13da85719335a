"""What a result was made with and from: versions, the files that were read, and a digest."""

import hashlib
import inspect
import io
import json
import os
import pickle
import platform
import re
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import drsim

__all__: list[str] = []

_LIBRARIES = ("numpy", "numba", "pandas", "torch", "gymnasium", "stable-baselines3")
# What Python keeps on a class for itself.
_BOOKS = re.compile(r"__|_abc_|_is_protocol")
_inputs: ContextVar[tuple[set[Path], ...]] = ContextVar("inputs", default=())


@cache
def versions() -> dict[str, str]:
    own = {"drsim": drsim.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


@contextmanager
def noted_inputs() -> Iterator[set[Path]]:
    """Collect the files that are read within a `with` block, so that no result replaces one."""
    token = _inputs.set((*_inputs.get(), found := set[Path]()))
    try:
        yield found
    finally:
        _inputs.reset(token)


def note_input(path: str | os.PathLike[str]) -> None:
    for found in _inputs.get():
        found.add(Path(os.path.realpath(path)))


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sealed(content: dict[str, Any]) -> dict[str, Any]:
    """JSON's `content` with a hash of itself. It is intact if sealing leaves it equal."""
    rest = {key: value for key, value in content.items() if key != "seal"}
    return rest | {"seal": hashlib.sha256(json.dumps(rest).encode()).hexdigest()}


def digest(*things: Any) -> str:
    """A key that changes with the content of `things`, the user's code in them, and drsim.

    What cannot be looked into gets a key that never comes again, so nothing is resumed for it.
    """
    try:
        _Describer(content := io.BytesIO()).dump((_installation(), things))
    except Exception:
        return uuid.uuid4().hex
    return hashlib.sha256(content.getbuffer()).hexdigest()


@cache
def _installation() -> tuple[str, ...]:
    """The version alone does not tell two states of a clone apart."""
    sources = sorted(Path(drsim.__file__).parent.rglob("*.py"))
    return (*versions().values(), *map(file_digest, sources))


class _Describer(pickle.Pickler):
    """Pickles for hashing alone, with code by its content and not by its name."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, 5)
        self._met: set[int] = set()

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            return tuple, ((thing.__name__, _origin(thing.__name__)),)
        if isinstance(thing, CodeType):
            return tuple, ((thing.co_code, thing.co_consts, thing.co_names),)
        if isinstance(thing, MappingProxyType):
            return dict, (dict(thing),)
        if isinstance(thing, type | FunctionType):
            return self._code(thing)
        # Torch pickles a tensor with its address in memory.
        if (torch := sys.modules.get("torch")) and isinstance(thing, torch.Tensor):
            return tuple, ((thing.detach().cpu().numpy(),),)
        return NotImplemented

    def _code(self, thing: Any) -> Any:
        module = thing.__module__ or ""
        if _is_known(module) and "<" not in thing.__qualname__:
            return NotImplemented
        parts: list[Any] = [thing.__qualname__, _origin(module)]
        if id(thing) not in self._met:
            self._met.add(id(thing))
            if isinstance(thing, FunctionType):
                used = sorted(_names(thing.__code__) & thing.__globals__.keys())
                parts += [thing.__code__, thing.__defaults__, thing.__kwdefaults__]
                parts += [cell.cell_contents for cell in thing.__closure__ or ()]
                parts += [] if _is_known(module) else [thing.__globals__[name] for name in used]
            else:
                own = (v for k, v in vars(thing).items() if callable(v) or not _BOOKS.match(k))
                parts += [*thing.__bases__, *(getattr(v, "fget", v) for v in own)]
        parts = [getattr(part, "__func__", part) for part in parts]
        if isinstance(thing, FunctionType):
            return tuple, (parts,)
        return type, (thing.__name__, (), {}), parts


def _names(code: CodeType) -> set[str]:
    inner = (_names(one) for one in code.co_consts if isinstance(one, CodeType))
    return set(code.co_names).union(*inner)


def _is_known(module: str) -> bool:
    """Whether a module is Python's, drsim's or a library's that `versions` covers."""
    top = module.partition(".")[0]
    return top in sys.stdlib_module_names or top in ("drsim", "stable_baselines3", *_LIBRARIES)


def _origin(module: str) -> str:
    """What changes when a module does: its file, and its package's version."""
    if _is_known(module):
        return ""
    loaded, found = sys.modules.get(module), ""
    with suppress(TypeError, OSError):
        found = file_digest(Path(inspect.getfile(loaded)))  # type: ignore[arg-type]
    return found + str(getattr(sys.modules.get(module.partition(".")[0]), "__version__", ""))
