"""Workers in other processes: on this machine, or behind a Dask scheduler."""

from __future__ import annotations

import itertools
import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import resource_tracker
from typing import Any

from stochpop.engine.control import Control
from stochpop.engine.workers import Job, Progress, Result
from stochpop.errors import InputError, RunError, refusal
from stochpop.storage import source_digest

CONNECT_SECONDS = 3
KERNEL_JOBS_PER_TASK = 8  # a batch of paths takes some tens of milliseconds, and a task costs a few


def _work(digest: str, jobs: list[Job[Result]]) -> tuple[list[Result], int]:
    if digest != source_digest():
        raise RunError("a worker has another version of stochpop. Install the same one everywhere.")
    control = Control()
    return [job(control) for job in jobs], control.vector_steps


@dataclass(frozen=True)
class Remote:
    submit: Callable[..., Any]  # returns a future
    slots: Callable[[], int]
    progress: Progress | None = None

    def run(self, jobs: Iterable[Job[Result]], label: str, vector_steps: int) -> Iterator[Result]:
        remaining, pending, done = iter(jobs), deque[Any](), 0
        try:
            while True:
                room = 4 * max(self.slots(), 1) - len(pending)
                while room > 0 and (
                    task := list(itertools.islice(remaining, KERNEL_JOBS_PER_TASK if vector_steps else 1))
                ):
                    pending.append(self.submit(_work, source_digest(), task))
                    room -= 1
                if not pending:
                    return
                results, steps = _result(pending.popleft())
                done += steps
                if self.progress and vector_steps:
                    self.progress(label, min(1.0, done / vector_steps))
                yield from results
        finally:
            for future in pending:
                future.cancel()


def _result(future: Any) -> Any:
    try:
        return future.result()
    except (InputError, RunError):
        raise
    except Exception as error:  # whatever the other side raises: a lost worker, a missing package
        cause = f"{type(error).__name__}: {str(error)[:300]}"
        raise RunError(
            f"the workers could not finish ({cause}). Each needs this version of stochpop."
        ) from error


def _follow_parent(lifeline: Any) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when the parent does, be it killed."""

    def wait() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Where the system allows it. A process started meanwhile inherits this, and is safe while it loads."""
    mask = getattr(signal, "pthread_sigmask", None)
    if mask is None:
        yield
        return
    resource_tracker.ensure_running()  # its first start would lift the mask
    before = mask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        mask(signal.SIG_SETMASK, before)


@contextmanager
def local_processes(count: int) -> Iterator[Remote]:
    """loky starts them without running the caller's script again, so no `__main__` guard is needed."""
    from loky import ProcessPoolExecutor

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    lifeline, held_end = multiprocessing.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, env=one_thread, initializer=_follow_parent, initargs=(lifeline,))
    with lifeline, held_end:
        try:
            yield Remote(_interrupts_held()(pool.submit), lambda: count)
        finally:
            pool.shutdown(kill_workers=True)


@contextmanager
def cluster(address: str, progress: Progress | None) -> Iterator[Remote]:
    try:
        from distributed import Client
    except ImportError:
        raise refusal(
            "--scheduler needs dask.distributed", 'Install it: pip install "stochpop[cluster]"'
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError):
        raise RunError(f"no Dask scheduler answers at {address}. Start one with: dask scheduler") from None
    except (ValueError, TypeError, AssertionError):
        raise refusal(f"'{address}' is not a scheduler's address", "Write it as tcp://HOST:8786.") from None

    def slots() -> int:
        try:
            count = sum(client.nthreads().values())
        except (OSError, RuntimeError, AttributeError, TypeError):
            raise RunError(f"the Dask scheduler at {address} has gone") from None
        if progress and not count:
            progress("waiting for a worker", 0.0)
        return count

    with client:
        yield Remote(lambda *call: client.submit(*call, pure=False), slots, progress)
