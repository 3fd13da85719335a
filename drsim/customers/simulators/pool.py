"""Where a simulator's objects live: in this process, or in workers that are watched and reaped."""

import itertools
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
import weakref
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from drsim.customers.simulators import worker
from drsim.customers.simulators.crowd import Crowd, Failure, Roster
from drsim.customers.simulators.moment import Leg, MissingSeries, Setting
from drsim.errors import InputError, NoticeWarning

# Workers that hold no object wait this long for more, since starting one may take seconds.
_IDLE_SECONDS = 3.0
# Importing a simulator's packages may take longer than any of its steps.
_LEAST_SECONDS_TO_START = 120.0
_POLL_SECONDS = 0.05
_keys = itertools.count()

Request = tuple[Any, ...]


class Ticket:
    """Stands for live objects. They are closed when the last reference to it goes."""

    def __init__(self, held: Any) -> None:
        self.held, self.process = held, os.getpid()


class InProcess:
    """Objects in this process."""

    def __init__(self, kind: type, options: Mapping[str, Any]) -> None:
        self._kind, self._options = kind, options

    def start(self) -> None:
        """There is nothing to start."""

    def holds(self, ticket: Ticket) -> bool:
        # A forked process must leave its parent's objects alone: they may own files and pipes.
        return ticket.process == os.getpid()

    def begin(self, crowds: Sequence[tuple[Setting, Roster]]) -> list[Ticket]:
        tickets = [Ticket(Crowd(self._kind, self._options, *one)) for one in crowds]
        for ticket in tickets:
            weakref.finalize(ticket, _close, self._kind, ticket.held, ticket.process)
        return tickets

    def live(self, legs: Sequence[tuple[Ticket, Leg]]) -> list[np.ndarray]:
        return [ticket.held.live(leg) for ticket, leg in legs]

    def release(self) -> None:
        """There is nothing to release."""


def _close(kind: type, crowd: Crowd, process: int) -> None:
    if process == os.getpid():
        _tell(kind, crowd.close())


def _tell(kind: type, faults: Sequence[str]) -> None:
    if faults:
        message = f"{kind.__name__}.close failed ({faults[0]}). It may have left something open."
        warnings.warn(NoticeWarning("simulator_not_closed", message), stacklevel=2)


class _Worker:
    """One process. It leads a process group, so that what it starts ends with it."""

    def __init__(self, python: str | None, timeout_seconds: float) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="drsim-worker-"))
        self._heartbeat, self._trace = self._folder / "heartbeat", self._folder / "trace"
        self._heartbeat.write_bytes(worker.HEARTBEAT.pack(0, -1))
        self._trace.touch()
        # Another Python must not find this one's packages.
        hidden = ("PYTHONPATH", "PYTHONHOME") if python else ()
        files = (worker.__file__, self._heartbeat, self._trace, timeout_seconds)
        try:
            self._process: Any = subprocess.Popen(
                [python or sys.executable, *map(str, files)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={name: value for name, value in os.environ.items() if name not in hidden},
                start_new_session=True,
            )
        except OSError as error:
            self._tidy()
            raise InputError(f"python: {python} cannot be run ({error.strerror}).") from None
        assert self._process.stdout
        self._answers: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        # A second descriptor, so that closing the first never waits for this thread.
        pipe = os.fdopen(os.dup(self._process.stdout.fileno()), "rb")
        self._process.stdout.close()
        threading.Thread(target=self._listen, args=(pipe,), daemon=True).start()

    def _listen(self, pipe: Any) -> None:
        with pipe:
            worker.relay(pipe, self._answers)

    def send(self, requests: Sequence[Request]) -> None:
        with suppress(OSError):  # it has died, which `receive` reports
            self._process.stdin.write(worker.encoded(requests))
            self._process.stdin.flush()

    def receive(self, timeout_seconds: float) -> tuple[Any, Any]:
        """The answer. It raises `Failure` if the process dies, or one call takes too long."""
        calls, since = -1, time.monotonic()
        while True:
            try:
                if (body := self._answers.get(timeout=_POLL_SECONDS)) is not None:
                    return worker.decoded(body)
                break
            except queue.Empty:
                if self._process.poll() is not None:
                    break
            if (now := self._beat()[0]) != calls:
                calls, since = now, time.monotonic()
            elif time.monotonic() - since > timeout_seconds:
                if os.name == "posix":
                    self._process.send_signal(signal.SIGUSR1)  # it writes down where it is
                    time.sleep(2 * _POLL_SECONDS)
                raise self._failure(
                    f"it hangs: a call gave no answer within {timeout_seconds:g} s",
                    ". If it is only slow, raise the option timeout_seconds",
                )
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        code = self._process.returncode or 0
        how = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        raise self._failure(f"its worker process crashed ({how})")

    def _beat(self) -> tuple[int, int]:
        return worker.HEARTBEAT.unpack(self._heartbeat.read_bytes())

    def _failure(self, what: str, remedy: str = "") -> Failure:
        lines = self._trace.read_text(errors="replace").splitlines()
        place = next((f", at {one.strip()}" for one in lines if one.startswith("  File")), "")
        customer = self._beat()[1]
        return Failure(customer if customer >= 0 else None, what + place + remedy)

    def stop(self, seconds: float) -> None:
        """Give it so long to close its objects, and then end it."""
        if seconds:
            self.send([("close",)])
            with suppress(Failure):
                self.receive(seconds)
        with suppress(ProcessLookupError, PermissionError):
            if os.name == "posix":
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()
        self._tidy()

    def _tidy(self) -> None:
        for file in (self._heartbeat, self._trace):
            file.unlink(missing_ok=True)
        with suppress(OSError):
            self._folder.rmdir()


def _stop_all(workers: list[_Worker], process: int, seconds: float) -> None:
    while workers and process == os.getpid():
        workers.pop().stop(seconds)


class InWorkers:
    """Objects that are dealt out over `count` processes, which start when they are needed.

    After a fault all of them are stopped. Other episodes go on, with new objects.
    """

    def __init__(
        self,
        kind: type,
        options: Mapping[str, Any],
        count: int,
        python: str | None,
        timeout_seconds: float,
    ) -> None:
        self._kind, self._options, self._count = kind, options, count
        self._python, self._timeout = python, timeout_seconds
        self._process = -1

    def _own(self) -> None:
        """A forked process starts afresh, and leaves its parent's workers alone."""
        if self._process != os.getpid():
            self._process, self._lock, self._dealt = os.getpid(), threading.Lock(), 0
            self._workers: list[_Worker] = []
            self._crowds: set[int] = set()
            self._settings: dict[int, tuple[int, Setting, int]] = {}
            self._dropped: deque[int] = deque()
            self._timer: threading.Timer | None = None
            weakref.finalize(self, _stop_all, self._workers, self._process, self._timeout)

    def start(self) -> None:
        self._own()
        with self._lock:
            self._start()

    def _start(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if self._workers:
            return
        load = "load", None if self._python else sys.path, *self._sent_class()
        try:
            self._workers += (_Worker(self._python, self._timeout) for _ in range(self._count))
            self._ask([[load]] * self._count, max(self._timeout, _LEAST_SECONDS_TO_START))
        except Failure as error:
            raise InputError(
                f"{self._kind.__name__} cannot start under {self._python or sys.executable}: "
                f"{error.args[1]}. That Python needs NumPy, and all that the module imports at its "
                'top. Put the rest of a script under `if __name__ == "__main__":`.'
            ) from error.__cause__

    def _sent_class(self) -> tuple[Any, bytes]:
        """How a worker finds the class, and the options."""
        import cloudpickle

        kind = self._kind
        top_file = getattr(sys.modules.get(kind.__module__.partition(".")[0]), "__file__", None)
        local = "<locals>" in kind.__qualname__ or (kind.__module__ == "__main__" and not top_file)
        if local and self._python:
            raise InputError(
                f"{kind.__name__} cannot be imported by {self._python}. Define it at the top "
                "level of a file."
            )
        options = {
            k: str(v) if self._python and isinstance(v, Path) else v
            for k, v in self._options.items()
        }
        try:
            where: Any = kind.__module__, kind.__qualname__, top_file or ""
            if local or (kind.__module__ == "__main__" and not self._python):
                where = cloudpickle.dumps(kind)
            return where, worker.encoded(options)[8:]
        except Exception as error:
            raise InputError(
                f"{kind.__name__} cannot be sent to a worker ({error}). Define it in a module, and "
                "keep its options to numbers, text, lists and tables."
            ) from None

    def holds(self, ticket: Ticket) -> bool:
        return ticket.process == self._process == os.getpid() and ticket.held[0] in self._crowds

    def begin(self, crowds: Sequence[tuple[Setting, Roster]]) -> list[Ticket]:
        self._own()
        requests: list[list[Request]] = [[] for _ in range(self._count)]
        tickets = []
        with self._lock:
            self._start()
            for setting, roster in crowds:
                key, size, count = next(_keys), len(roster.numbers), self._count
                shares = [((self._dealt + first) % count, first) for first in range(count)[:size]]
                self._dealt += size
                known = self._sent_setting(setting, requests)
                for place, first in shares:
                    part = roster.part(slice(first, None, count))
                    requests[place].append(("begin", key, known, tuple(part)))
                self._crowds.add(key)
                tickets.append(Ticket((key, shares, size)))
                weakref.finalize(tickets[-1], self._drop, key, self._process).atexit = False
            self._ask(requests, self._timeout)
        return tickets

    def _sent_setting(self, setting: Setting, requests: list[list[Request]]) -> int:
        """Its key. It is sent once, or again if it has gained a series. A few are kept."""
        key, _, size = self._settings.pop(id(setting), (-1, None, -1))
        if size != len(setting.series):
            key, plain = next(_keys), setting._replace(series=dict(setting.series))
            forgotten = [self._settings.pop(one)[0] for one in list(self._settings)[:-3]]
            for own in requests:
                own += [*(("drop", old) for old in forgotten), ("keep", key, tuple(plain))]
        self._settings[id(setting)] = key, setting, len(setting.series)
        return key

    def live(self, legs: Sequence[tuple[Ticket, Leg]]) -> list[np.ndarray]:
        requests: list[list[Request]] = [[] for _ in range(self._count)]
        for ticket, leg in legs:
            for place, _ in ticket.held[1]:
                requests[place].append(("live", ticket.held[0], tuple(leg)))
        with self._lock:
            answers, results = list(map(iter, self._ask(requests, self._timeout))), []
        for ticket, leg in legs:
            _, shares, size = ticket.held
            parts = [(first, next(answers[place])) for place, first in shares]
            results.append(np.empty((leg.steps, size, parts[0][1].shape[2])))
            for first, part in parts:
                results[-1][:, first :: self._count] = part
        if self._dropped:
            self._tidy()
        return results

    def _ask(self, requests: Sequence[Sequence[Request]], seconds: float) -> list[list[Any]]:
        """Each worker's results. They compute side by side."""
        answers: list[list[Any]] = []
        at_fault = None
        try:
            for one, own in zip(self._workers, requests, strict=True):
                if own:
                    one.send(own)
            for at_fault, own in zip(self._workers, requests, strict=True):
                results, fault = at_fault.receive(seconds) if own else ([], None)
                if fault:
                    customer, what, missing, trace = fault
                    cause = MissingSeries(missing) if missing else RuntimeError(f"\n{trace}")
                    at_fault.stop(seconds)
                    raise Failure(customer, what) from cause
                answers.append(results)
        except BaseException:
            self._stop(0)
            raise
        return answers

    def _drop(self, key: int, process: int) -> None:
        """A finalizer may run at any point, even within `_ask`, so it never waits for the lock."""
        if process == os.getpid():
            self._dropped.append(key)
            self._tidy()

    def _tidy(self) -> None:
        if not self._lock.acquire(blocking=False):
            return
        try:
            while self._dropped:
                if (key := self._dropped.popleft()) in self._crowds:
                    self._crowds.remove(key)
                    answers = self._ask([[("drop", key)]] * self._count, self._timeout)
                    _tell(self._kind, [fault for answer in answers for fault in answer[0]])
        except Failure as error:
            _tell(self._kind, [error.args[1]])
        finally:
            self._lock.release()
        if self._workers and not self._crowds and not self._timer:
            self._timer = threading.Timer(_IDLE_SECONDS, self.release)
            self._timer.daemon = True
            self._timer.start()

    def release(self) -> None:
        """Stop the workers, unless they hold the objects of an episode."""
        self._own()
        with self._lock:
            self._timer = None
            if not self._crowds:
                self._stop(self._timeout)

    def _stop(self, seconds: float) -> None:
        self._crowds.clear()
        self._settings.clear()
        _stop_all(self._workers, self._process, seconds)
