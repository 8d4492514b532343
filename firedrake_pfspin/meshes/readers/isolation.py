"""Running another library's parser where its crash or endless loop cannot take the run along."""

import faulthandler
import os
import pickle
import resource
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NoReturn, TypeVar

from firedrake_pfspin.errors import InputError

T = TypeVar("T")
#: Of processor time, which a slow disk or a busy machine does not use up.
SECONDS, SECONDS_PER_MEGABYTE = 10, 2


class ParserError(Exception):
    """The parser raised something of its own, crashed or did not end."""


def in_a_fork(task: Callable[[], T], path: Path) -> T:
    """The result of a task that reads `path`, from a child that prints nothing and calls no MPI."""
    seconds, (reading, writing) = _seconds_to_read(path), os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # for MPI's idle threads
        child = os.fork()
    if not child:
        os.close(reading)
        _serve(task, seconds, writing)
    os.close(writing)
    try:
        with os.fdopen(reading, "rb") as pipe:
            return _result(pipe)
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def in_a_new_process(task: Callable[[], T], path: Path) -> T:
    """Slower to start, but safe for a library that keeps threads, which a fork would wait for."""
    code = (
        "import os, pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
        f"from {__name__} import _serve; "
        "out = os.dup(1); os.dup2(2, 1); _serve(*pickle.load(sys.stdin.buffer), out)"
    )
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-P", "-c", code], **pipes) as child:
        assert child.stdin is not None and child.stdout is not None
        try:
            child.stdin.write(pickle.dumps(sys.path) + pickle.dumps((task, _seconds_to_read(path))))
            child.stdin.close()
            return _result(child.stdout)
        finally:
            child.kill()


def lift_time_limit() -> None:
    """For a task that has read its file, and goes on to work that takes as long as it takes."""
    _, hard = resource.getrlimit(resource.RLIMIT_CPU)
    resource.setrlimit(resource.RLIMIT_CPU, (hard, hard))


def _seconds_to_read(path: Path) -> int:
    """The files of the same stem count too, since XDMF and TetGen keep their data there."""
    files = {path, path.with_suffix(".h5"), path.with_suffix(".ele"), path.with_suffix(".node")}
    size = sum(file.stat().st_size for file in files if file.exists())
    return SECONDS + SECONDS_PER_MEGABYTE * size // 1_000_000


def _result(pipe: IO[bytes]) -> Any:
    try:
        outcome = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        raise ParserError("the library that reads it crashed or did not end") from None
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _serve(task: Callable[[], object], seconds: int, output: int) -> NoReturn:
    try:
        # PETSc's handlers would abort every rank.
        faulthandler.disable()
        for name in ("SEGV", "BUS", "FPE", "ILL", "ABRT", "XCPU", "PIPE", "TERM", "INT"):
            signal.signal(getattr(signal, f"SIG{name}"), signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        _, hard = resource.getrlimit(resource.RLIMIT_CPU)
        if hard == resource.RLIM_INFINITY or seconds < hard:
            resource.setrlimit(resource.RLIMIT_CPU, (seconds, hard))
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        try:
            outcome = task()
        except InputError as error:
            outcome = error
        except (Exception, SystemExit) as error:
            outcome = ParserError(f"{type(error).__name__}: {error}")
        with os.fdopen(output, "wb") as pipe:
            pickle.dump(outcome, pipe, protocol=5)
    finally:
        os._exit(0)
