"""What all three emulators have."""

import os
from collections.abc import Sequence
from typing import Any, ClassVar, TypeVar, cast

from ._channel import Channel, Error
from ._values import Count, Data, Table, Time, View, dumps, time

File = str | os.PathLike[str]
Self = TypeVar("Self", bound="Emulator")


class VerificationError(Error, AssertionError):
    """An expectation is unmet, or strict mode has found something."""


class Emulator:
    """A running emulator. Leaving its `with` block verifies it and stops it.

    The named arguments are the flags of `wiredouble serve`. Any other is a key of a scenario's
    `[options]`. Each method returns once it has had its effect, and raises `Error` if it fails.
    """

    protocol: ClassVar[str]

    def __init__(
        self,
        *,
        profile: str | None = None,
        scenario: File | None = None,
        listen: str | None = None,
        seed: int | None = None,
        frozen: bool = False,
        strict: bool = False,
        no_assumptions: bool = False,
        isolated: bool = False,
        faults: Sequence[str] = (),
        secret_file: File | None = None,
        guest: str | None = None,
        **options: object,
    ) -> None:
        switches = {
            "--frozen": frozen,
            "--strict": strict,
            "--no-assumptions": no_assumptions,
            "--isolated": isolated,
        }
        values = [
            ("--profile", profile),
            ("--scenario", scenario and os.fspath(scenario)),
            ("--listen", listen),
            ("--seed", seed),
            ("--secret", secret_file and os.fspath(secret_file)),
            ("--guest", guest),
            ("--options", dumps(options) if options else None),
            *(("--fault", spec) for spec in ([faults] if isinstance(faults, str) else faults)),
        ]
        flags = [flag for flag, is_on in switches.items() if is_on]
        flags += [f"{flag}={value}" for flag, value in values if value is not None]
        self._channel = Channel(["serve", self.protocol, *flags])
        greeting = self._channel.greeting
        self.profile: str | None = greeting["profile"]
        self.uri: str = greeting["uri"]
        self.path: str | None = greeting.get("path")
        self.host: str | None = greeting.get("host")
        self.port: int | None = greeting.get("port")
        self.secret_file: str | None = greeting.get("secret_file")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} at {self.uri}>"

    def __enter__(self: Self) -> Self:  # noqa: PYI019 (typing.Self needs Python 3.11)
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None and not self.is_closed:
                self.verify()
        finally:
            self.close()

    @property
    def is_closed(self) -> bool:
        """Whether its process has been ended."""
        return self._channel.is_closed

    def close(self) -> None:
        """Ends its process and removes its files, with no verdict."""
        self._channel.close()

    def do(self, action: str, /, **keys: object) -> Any:
        """Any action or view by its name. A key that is None is left out, and `with_` is `with`."""
        given = {key.removesuffix("_"): value for key, value in keys.items() if value is not None}
        answer = self._channel.ask({"do": action, **given})
        if "error" in answer:
            is_verdict = action in ("verify", "stop", "remove_stub")
            raise (VerificationError if is_verdict else Error)(answer["error"])
        return answer["result"]

    def verify(self) -> None:
        """Raises `VerificationError` with all that is unmet so far."""
        self.do("verify")

    def stop(self) -> None:
        """Ends the daemon until a restart, and verifies it."""
        self.do("stop")

    def advance(self, by: Time) -> None:
        """Moves the clock on. All that falls due has happened when this returns."""
        self.do("advance", by=time(by))

    def skip_wait(self) -> bool:
        """Moves a frozen clock on to what a client waits for, and says whether one did."""
        return cast(bool, self.do("skip_wait"))

    def freeze(self) -> None:
        """Stops the clock."""
        self.do("freeze")

    def thaw(self) -> None:
        """Lets the clock run."""
        self.do("thaw")

    def now(self) -> float:
        """The clock, in seconds since 1970."""
        return cast(float, self.do("now"))

    def fault(self, spec: str) -> None:
        """Changes how answers arrive, as in "delay=2s,on=initiate"."""
        self.do("fault", spec=spec)

    def clear_faults(self) -> None:
        """Ends all faults."""
        self.do("clear_faults")

    def drop_connections(self) -> None:
        """Closes every client's connection."""
        self.do("drop_connections")

    def stop_accepting(self) -> None:
        """Refuses new connections, and keeps the address."""
        self.do("stop_accepting")

    def resume_accepting(self) -> None:
        """Takes new connections again."""
        self.do("resume_accepting")

    def hang(self) -> None:
        """Acts as SIGSTOP does on the real daemon."""
        self.do("hang")

    def resume(self) -> None:
        """Acts as SIGCONT does."""
        self.do("resume")

    def restart(self) -> None:
        """Closes all connections, and loses what the daemon would."""
        self.do("restart")

    def restart_keeping_state(self) -> None:
        """Closes all connections, and loses nothing."""
        self.do("restart_keeping_state")

    def stub(
        self,
        request: str | None = None,
        *,
        with_: Table | None = None,
        verbatim: bool = False,
        name: str | None = None,
        times: int | None = None,
        expect: Count | None = None,
        reply: Data | Table | None = None,
        reply_all: Sequence[Data | Table] | None = None,
        reply_in_turn: Sequence[Data | Table] | None = None,
        reply_raw: Data | None = None,
        **more: Table,
    ) -> None:
        """Answers matching requests in the daemon's place. Give one of the four replies."""
        self.do(
            "stub",
            request=request,
            with_=with_,
            verbatim=verbatim,
            name=name,
            times=times,
            expect=expect,
            reply=reply,
            reply_all=reply_all,
            reply_in_turn=reply_in_turn,
            reply_raw=reply_raw,
            **more,
        )

    def expect(
        self,
        request: str | None = None,
        count: Count | None = None,
        *,
        with_: Table | None = None,
        verbatim: bool = False,
        name: str | None = None,
        **more: Table,
    ) -> None:
        """Makes `verify` fail unless `count` matching requests come, or at least one."""
        self.do(
            "expect",
            request=request,
            count=count,
            with_=with_,
            verbatim=verbatim,
            name=name,
            **more,
        )

    def hits(self, name: str) -> int:
        """How many requests the stub or expectation of that name has had."""
        return cast(int, self.do("hits", name=name))

    def remove_stub(self, name: str) -> None:
        """Removes the stub or expectation of that name, and verifies it."""
        self.do("remove_stub", name=name)

    def wait_for(
        self,
        request: str | None = None,
        *,
        with_: Table | None = None,
        verbatim: bool = False,
        timeout: Time | None = None,
        secrets: bool = False,
        **more: Table,
    ) -> View:
        """The first matching request, past or future, once it has been carried out."""
        return cast(
            View,
            self.do(
                "wait_for",
                request=request,
                with_=with_,
                verbatim=verbatim,
                timeout=time(timeout),
                secrets=secrets,
                **more,
            ),
        )

    def wait_for_entry(
        self, kind: str, *, connection: int | None = None, timeout: Time | None = None
    ) -> View:
        """The first entry of a kind, such as "closed", past or future."""
        return cast(
            View, self.do("wait_for_entry", kind=kind, connection=connection, timeout=time(timeout))
        )

    def wait_for_exit(self, timeout: Time | None = None) -> bool:
        """Says whether the daemon ends by its own doing within that time."""
        return cast(bool, self.do("wait_for_exit", timeout=time(timeout)))

    def journal(
        self, kind: str | None = None, *, connection: int | None = None, secrets: bool = False
    ) -> list[View]:
        """What has happened so far, with an item for each entry."""
        return cast(
            list[View], self.do("journal", kind=kind, connection=connection, secrets=secrets)
        )

    def journal_text(self) -> str:
        """The journal as text, with no times and no secrets."""
        return cast(str, self.do("journal_text"))

    def clear_journal(self) -> None:
        """Forgets the entries and the assumptions so far."""
        self.do("clear_journal")

    def assumptions(self) -> list[str]:
        """What the emulator has had to take for granted."""
        return cast(list[str], self.do("assumptions"))
