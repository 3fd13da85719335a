"""Turn LLVM's text into machine code, by way of a cache on disk.

A file of the cache is named by the digest of the code, the compiler and the processor, so nothing
stale can be found. It is written under another name and then renamed, so processes may share it.
"""

import hashlib
import os
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

_DIGEST_BYTES = 32
_lock = threading.Lock()
_loaded: dict[str, tuple[int, Any]] = {}


def cache_folder() -> Path:
    """`DRSIM_CACHE`, or else the user's folder for caches."""
    if chosen := os.environ.get("DRSIM_CACHE"):
        return Path(chosen)
    home = Path(os.path.expanduser("~"))
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or home) / "drsim" / "cache"
    if sys.platform == "darwin":
        return home / "Library" / "Caches" / "drsim"
    return Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache") / "drsim"


def address_of(code: str, function: str) -> int:
    """Compile `code`, and return the address of its `function`. The code is never unloaded."""
    with _lock:
        key = hashlib.sha256(repr((code, _processor(), llvm.llvm_version_info)).encode())
        name = key.hexdigest()
        if name not in _loaded:
            path = cache_folder() / f"{name}.bin"
            if (machine_code := _read(path)) is None:
                _write(path, machine_code := _compile(code))
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(machine_code))
            engine.finalize_object()
            _loaded[name] = engine.get_function_address(function), engine
        return _loaded[name][0]


@cache
def _processor() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def has_quick_masks() -> bool:
    """Whether this processor can leave out some lanes of a vector at no cost."""
    return "+avx512f" in _processor()[2].split(",")


def _machine() -> Any:
    triple, cpu, features = _processor()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(cpu, features, opt=2, codemodel="jitdefault", jit=True)


def _compile(code: str) -> bytes:
    module, machine = llvm.parse_assembly(code), _machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization, tuning.loop_unrolling, tuning.loop_interleaving = True, False, False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


def _read(path: Path) -> bytes | None:
    """The code in a file of the cache, if it is there and whole."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def _write(path: Path, code: bytes) -> None:
    """A cache that cannot be written only costs time."""
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".part", delete=False) as file:
            file.write(hashlib.sha256(code).digest() + code)
        try:
            os.replace(file.name, path)
        except OSError:
            os.unlink(file.name)
