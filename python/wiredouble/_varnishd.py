"""varnishd."""

from collections.abc import Sequence
from typing import cast

from ._emulator import Emulator
from ._values import Data, Time, View, as_bytes, time


class Varnishd(Emulator):
    """varnishd's CLI, which is at `host` and `port` and wants the secret in `secret_file`."""

    protocol = "varnish"

    def command(self, words: Sequence[Data]) -> View:
        """Runs a command as a client would. Gives its `status` and `body`; only 200 is no error."""
        return cast(View, self.do("command", words=words))

    def load_vcl(self, name: str, source: Data) -> None:
        """Compiles and loads a VCL."""
        self.do("load_vcl", name=name, source=source)

    def use_vcl(self, name: str) -> None:
        """Makes a VCL the active one."""
        self.do("use_vcl", name=name)

    def label_vcl(self, label: str, name: str) -> None:
        """Points a label at a VCL."""
        self.do("label_vcl", label=label, name=name)

    def hold_vcl(self, name: str) -> None:
        """Keeps a VCL busy, as a request in flight would."""
        self.do("hold_vcl", name=name)

    def release_vcl(self, name: str) -> None:
        """Ends one such hold."""
        self.do("release_vcl", name=name)

    def fail_next_compile(self, message: str) -> None:
        """The next VCL is refused with this message."""
        self.do("fail_next_compile", message=message)

    def delay_next_compile(self, by: Time) -> None:
        """The next VCL takes this long to load."""
        self.do("delay_next_compile", by=time(by))

    def add_ban(self, expression: str) -> None:
        """Adds a ban."""
        self.do("add_ban", expression=expression)

    def set_param(self, name: str, value: Data | int) -> None:
        """Sets a parameter."""
        self.do("set_param", name=name, value=value)

    def set_backend_health(self, pattern: str, health: str | None = None) -> None:
        """Forces "healthy" or "sick" on backends. None leaves it to their probes."""
        self.do("set_backend_health", pattern=pattern, health=health)

    def set_probe_health(self, pattern: str, health: str) -> None:
        """Makes the probes of backends find them "healthy" or "sick"."""
        self.do("set_probe_health", pattern=pattern, health=health)

    def start_child(self) -> None:
        """Starts the cache process."""
        self.do("start_child")

    def stop_child(self) -> None:
        """Stops the cache process."""
        self.do("stop_child")

    def panic_child(self, message: str) -> None:
        """Crashes the cache process."""
        self.do("panic_child", message=message)

    def set_secret(self, secret: Data) -> None:
        """Writes a new secret into the secret file."""
        self.do("set_secret", secret=secret)

    def rotate_secret(self) -> None:
        """Writes a random one."""
        self.do("rotate_secret")

    def set_challenge(self, challenge: Data) -> None:
        """Poses these 32 bytes to every new connection."""
        self.do("set_challenge", challenge=challenge)

    def finish_booting(self) -> None:
        """Ends the state that the option `booting` holds."""
        self.do("finish_booting")

    def vcls(self) -> list[View]:
        """The loaded VCLs and the labels."""
        return cast(list[View], self.do("vcls"))

    def active_vcl(self) -> str | None:
        """The name of the VCL in use."""
        return cast(str | None, self.do("active_vcl"))

    def bans(self) -> list[View]:
        """The bans."""
        return cast(list[View], self.do("bans"))

    def param(self, name: str) -> str | None:
        """A parameter's value."""
        return cast(str | None, self.do("param", name=name))

    def backends(self) -> list[View]:
        """The backends, with their health."""
        return cast(list[View], self.do("backends"))

    def is_child_running(self) -> bool:
        """Whether the cache process runs."""
        return cast(bool, self.do("is_child_running"))

    def secret(self) -> bytes:
        """What the secret file holds."""
        return as_bytes(self.do("secret"))
