"""The guest agent."""

from typing import cast

from ._emulator import Emulator
from ._values import Data, Time, as_bytes, time


class Agent(Emulator):
    """A guest agent at `uri`. These methods need the simulated guest."""

    protocol = "agent"

    def write_file(self, path: str, contents: Data) -> None:
        """Puts a file into the guest."""
        self.do("write_file", path=path, contents=contents)

    def create_dir(self, path: str) -> None:
        """Makes a folder in the guest."""
        self.do("create_dir", path=path)

    def set_access(self, path: str, mode: str, *, uid: int = 0, gid: int = 0) -> None:
        """Sets the owner, and the mode in octal digits such as "644"."""
        self.do("set_access", path=path, mode=mode, uid=uid, gid=gid)

    def script(
        self,
        command: str,
        *,
        takes: Time = 0,
        exit_code: int = 0,
        stdout: Data = "",
        stderr: Data = "",
    ) -> None:
        """Gives a command a fixed outcome."""
        self.do(
            "script",
            command=command,
            takes=time(takes),
            exit_code=exit_code,
            stdout=stdout,
            stderr=stderr,
        )

    def on_syscall(
        self, number: int, *, result: int = 0, data: Data | None = None, arg: int = 0
    ) -> None:
        """Answers a syscall, and writes `data` to where the argument `arg` points."""
        self.do("on_syscall", number=number, result=result, data=data, arg=arg)

    def on_ioctl(self, command: int, *, result: int = 0, data: Data | None = None) -> None:
        """Answers an ioctl. A negative `result` is an errno."""
        self.do("on_ioctl", command=command, result=result, data=data)

    def read_file(self, path: str) -> bytes:
        """What a file of the guest holds."""
        return as_bytes(self.do("read_file", path=path))

    def read_dir(self, path: str) -> list[str]:
        """The names in a folder of the guest."""
        return cast(list[str], self.do("read_dir", path=path))
