"""The program of a worker process, and the messages that it exchanges with `pool.py`.

Messages are pickles of built-in values over the worker's own pipes. An array goes as its bytes,
because two versions of NumPy may not read each other's pickles.
"""

from __future__ import annotations

import contextlib
import faulthandler
import importlib
import importlib.util
import io
import mmap
import os
import pickle
import queue
import signal
import struct
import sys
import threading
import time
import traceback
import types
from typing import IO, Any

HEARTBEAT = struct.Struct("qq")
"""How many calls of the user's code have begun, and the customer of the last one."""

_SECONDS_TO_CLOSE = 5.0


class _Pickler(pickle.Pickler):
    def persistent_id(self, value: Any) -> Any:
        if type(value).__module__ != "numpy" or not hasattr(value, "tobytes"):
            return None
        if value.dtype.hasobject:
            return None
        return value.dtype.str, value.shape, value.tobytes()


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, stored: Any) -> Any:
        import numpy as np

        return np.frombuffer(bytearray(stored[2]), stored[0]).reshape(stored[1])[()]


def encoded(message: Any) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer, 4).dump(message)
    return struct.pack("q", buffer.tell()) + buffer.getvalue()


def decoded(body: bytes) -> Any:
    return _Unpickler(io.BytesIO(body)).load()


def relay(pipe: IO[bytes], messages: queue.SimpleQueue[bytes | None]) -> None:
    """Pass on each message's bytes, and None when the other side is gone."""
    while len(head := pipe.read(8)) == 8:
        size = struct.unpack("q", head)[0]
        if len(body := pipe.read(size)) < size:
            break
        messages.put(body)
    messages.put(None)


class _Unused:
    """Stands for a name of drsim that a simulator's module imports, and a worker never needs."""

    def __init__(self, *arguments: Any, **named: Any) -> None:
        pass


def _stand_in_for_drsim() -> None:
    """Make `from drsim.customers import Parameter, Simulator` work where drsim is not installed."""

    def unused(name: str) -> type:
        if name.startswith("__"):
            raise AttributeError(name)
        return _Unused

    customers = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    for name, path in (("drsim", os.path.dirname(customers)), ("drsim.customers", customers)):
        sys.modules[name] = types.ModuleType(name)
        vars(sys.modules[name]).update(__path__=[path], __getattr__=unused)
    interface = importlib.import_module("drsim.customers.simulators.interface")
    vars(sys.modules["drsim"])["customers"] = sys.modules["drsim.customers"]
    vars(sys.modules["drsim.customers"])["Simulator"] = interface.Simulator


def _imported(module: str, name: str, top_file: str) -> type:
    """The class `name` of a module, whose outermost package or whose own file is `top_file`."""
    top, folder = module.partition(".")[0], os.path.dirname(top_file)
    # Last, so that the packages of this Python come before any that lie beside the module.
    sys.path.append(os.path.dirname(folder) if top_file.endswith("__init__.py") else folder)
    if top == "__main__":
        top = module = "__worker_main__"
    if top_file and top not in sys.modules:
        spec: Any = importlib.util.spec_from_file_location(top, top_file)
        sys.modules[top] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[top])
    found: Any = importlib.import_module(module)
    for part in name.split("."):
        found = getattr(found, part)
    return found


class _Host:
    """Each public method is a request. `pool.py` gives the keys."""

    def __init__(self, heartbeat: mmap.mmap) -> None:
        self._heartbeat, self._calls = heartbeat, 0
        self._settings: dict[int, Any] = {}
        self._crowds: dict[int, Any] = {}

    def _watch(self, customer: int) -> None:
        self._calls += 1
        HEARTBEAT.pack_into(self._heartbeat, 0, self._calls, customer)

    def load(self, path: list[str] | None, where: Any, options: bytes) -> None:
        """`path` is the parent's own if this is the same Python, which then has drsim too."""
        if path is None:
            _stand_in_for_drsim()
        else:
            sys.path[:] = path
        self._kind = pickle.loads(where) if isinstance(where, bytes) else _imported(*where)
        self._options = decoded(options)

    def keep(self, key: int, setting: tuple[Any, ...]) -> None:
        from drsim.customers.simulators.moment import Setting

        self._settings[key] = Setting(*setting)

    def begin(self, key: int, setting: int, roster: tuple[Any, ...]) -> None:
        from drsim.customers.simulators.crowd import Crowd, Roster

        own = self._settings[setting], Roster(*roster)
        self._crowds[key] = Crowd(self._kind, self._options, *own, self._watch)

    def live(self, key: int, leg: tuple[Any, ...]) -> Any:
        from drsim.customers.simulators.moment import Leg

        return self._crowds[key].live(Leg(*leg))

    def drop(self, key: int) -> list[str]:
        self._settings.pop(key, None)
        return self._crowds.pop(key).close() if key in self._crowds else []

    def close(self) -> None:
        for key in list(self._crowds):
            self.drop(key)


def _answer(host: _Host, body: bytes) -> tuple[Any, ...]:
    """The results and None, or else None and (customer, what happened, missing series, trace)."""
    try:
        return [getattr(host, method)(*arguments) for method, *arguments in decoded(body)], None
    except BaseException as error:
        cause = error.__cause__
        missing = cause.args[0] if cause and type(cause).__name__ == "MissingSeries" else None
        known = type(error).__name__ == "Failure" and len(error.args) == 2
        what = error.args if known else (None, f"{type(error).__name__}: {error}")
        return None, (*what, missing, traceback.format_exc())


def _end(*files: str) -> None:
    """End this process and any that its simulators have started, once the parent is gone."""
    with contextlib.suppress(OSError):
        for file in files:
            os.remove(file)
        os.rmdir(os.path.dirname(files[0]))
    if os.name == "posix":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)


def main(heartbeat_file: str, trace_file: str, timeout_seconds: str) -> None:
    # A simulator may print, and may read its input, but not through the pipes.
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with open(heartbeat_file, "r+b") as file:
        host = _Host(mmap.mmap(file.fileno(), 0))
    trace = os.open(trace_file, os.O_WRONLY)
    faulthandler.enable(trace, all_threads=False)
    if os.name == "posix":
        faulthandler.register(signal.SIGUSR1, trace, all_threads=False)
    messages: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()

    def listen() -> None:
        relay(requests, messages)
        time.sleep(min(_SECONDS_TO_CLOSE, float(timeout_seconds)))
        _end(heartbeat_file, trace_file)  # the parent is gone, and a simulator hangs

    threading.Thread(target=listen, daemon=True).start()
    try:
        while (body := messages.get()) is not None:
            answers.write(encoded(_answer(host, body)))
            sys.stdout.flush()
            answers.flush()
    except BrokenPipeError:
        pass
    host.close()
    _end(heartbeat_file, trace_file)


if __name__ == "__main__":
    del sys.path[0]  # or this folder's modules would hide a simulator's own
    main(*sys.argv[1:])
