"""The `wiredouble` process, and the lines to and from it."""

import contextlib
import functools
import os
import subprocess
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ._values import View, dumps, loads

SECONDS_TO_END = 10


class Error(Exception):
    """The emulator could not start, or has refused a request."""


def binary() -> Path:
    """The program that came with this package, unless WIREDOUBLE_BINARY names another."""
    return Path(os.environ.get("WIREDOUBLE_BINARY") or _installed_binary())


@functools.cache
def _installed_binary() -> str:
    from importlib import metadata

    # `pip install --target` puts it here, and records a place where it is not.
    places = [Path(__file__).parent.parent / "bin" / "wiredouble"]
    with contextlib.suppress(metadata.PackageNotFoundError):
        files = metadata.files("wiredouble") or []
        places += [Path(file.locate()) for file in files if file.name == "wiredouble"]
    for place in places:
        if place.is_file():
            return str(place.resolve())
    raise Error("the wiredouble program is not installed; name one in WIREDOUBLE_BINARY")


class Channel:
    def __init__(self, arguments: Sequence[str]) -> None:
        self._lock = threading.Lock()
        self._unanswered = 0
        self._stderr = tempfile.TemporaryFile()  # noqa: SIM115 (it lasts until `close`)
        try:
            # In a session of its own, it outlives Ctrl-C long enough to give its journal.
            self._process = subprocess.Popen(
                [binary(), *arguments, "--control", "stdio"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._stderr,
                start_new_session=True,
            )
        except OSError as error:
            self._stderr.close()
            raise Error(f"cannot run {binary()}: {error.strerror}") from error
        assert self._process.stdin and self._process.stdout
        self._input, self._output = self._process.stdin, self._process.stdout
        self.greeting: View = self._read()

    def ask(self, request: View) -> View:
        line = dumps(request).encode() + b"\n"
        with self._lock:
            if self._input.closed:
                raise Error("the emulator has been closed")
            with contextlib.suppress(BrokenPipeError):
                self._input.write(line)
                self._unanswered += 1
                self._input.flush()
            # A call that was interrupted has left its answer behind.
            while True:
                answer: View = self._read()
                self._unanswered -= 1
                if self._unanswered <= 0:
                    return answer

    def _read(self) -> Any:
        if line := self._output.readline():
            return loads(line)
        status = self._process.wait()
        self._stderr.seek(0)
        said = self._stderr.read().decode(errors="replace").strip()
        self.close()
        raise Error(said or f"the emulator has ended with status {status}")

    @property
    def is_closed(self) -> bool:
        return self._input.closed

    def close(self) -> None:
        with contextlib.suppress(BrokenPipeError):
            self._input.close()
        # The end of its input is not enough: a forked child may hold the pipe too.
        self._process.terminate()
        try:
            self._process.wait(SECONDS_TO_END)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._output.close()
        self._stderr.close()
