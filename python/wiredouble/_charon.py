"""strongSwan's charon."""

from collections.abc import Sequence
from typing import cast

from ._emulator import Emulator
from ._values import Table, View


class Charon(Emulator):
    """charon's VICI socket, which is at `path`."""

    protocol = "vici"

    def command(self, command: str, message: str | Table | None = None) -> View:
        """Runs a command as a client would. Gives its `events` and its `response`."""
        return cast(View, self.do("command", command=command, message=message))

    def peer_command(self, command: str, message: str | Table | None = None) -> View:
        """Runs a command in the peer, which then negotiates instead of obliging."""
        return cast(View, self.do("peer_command", command=command, message=message))

    def emit(self, event: str, message: str | Table | None = None) -> None:
        """Sends an event to the clients that have registered for it."""
        self.do("emit", event=event, message=message)

    def seed_tunnels(self, connection: str, count: int = 1) -> list[int]:
        """Brings up tunnels, loading the connection if need be. Gives the IKE SAs' ids."""
        return cast(list[int], self.do("seed_tunnels", connection=connection, count=count))

    def set_peer(
        self,
        peer: str | None = None,
        *,
        connection: str | None = None,
        behind_nat: bool = False,
        at: str | None = None,
        identified_as: str | None = None,
        assigning: Sequence[str] = (),
    ) -> None:
        """Says how the peer behaves, such as "silent", for one connection or for all."""
        self.do(
            "set_peer",
            peer=peer,
            connection=connection,
            behind_nat=behind_nat,
            at=at,
            identified_as=identified_as,
            assigning=assigning,
        )

    def peer_connects(self, connection: str) -> int:
        """The peer brings up a tunnel. Gives the IKE SA's id."""
        return cast(int, self.do("peer_connects", connection=connection))

    def peer_deletes(self, ike_sa: int) -> None:
        """The peer hangs up."""
        self.do("peer_deletes", ike_sa=ike_sa)

    def peer_deletes_child(self, child_sa: int) -> None:
        """The peer deletes a child."""
        self.do("peer_deletes_child", child_sa=child_sa)

    def peer_rekeys(self, ike_sa: int) -> int:
        """The peer rekeys an IKE SA. Gives the new one's id."""
        return cast(int, self.do("peer_rekeys", ike_sa=ike_sa))

    def peer_rekeys_child(self, child_sa: int) -> int:
        """The peer rekeys a child. Gives the new one's id."""
        return cast(int, self.do("peer_rekeys_child", child_sa=child_sa))

    def peer_dies(self, ike_sa: int) -> None:
        """The peer stops answering on this SA."""
        self.do("peer_dies", ike_sa=ike_sa)

    def peer_moves(self, ike_sa: int, to: str) -> None:
        """The peer writes from another address, such as "203.0.113.9:4500"."""
        self.do("peer_moves", ike_sa=ike_sa, to=to)

    def add_traffic(
        self,
        child_sa: int,
        *,
        bytes_in: int = 0,
        packets_in: int = 0,
        bytes_out: int = 0,
        packets_out: int = 0,
    ) -> None:
        """Counts traffic on a child."""
        self.do(
            "add_traffic",
            child_sa=child_sa,
            bytes_in=bytes_in,
            packets_in=packets_in,
            bytes_out=bytes_out,
            packets_out=packets_out,
        )

    def trigger_trap(self, connection: str, child: str) -> None:
        """A packet meets an installed trap."""
        self.do("trigger_trap", connection=connection, child=child)

    def sas(self) -> list[View]:
        """The IKE SAs, each with its `children`."""
        return cast(list[View], self.do("sas"))

    def sa(self, ike_sa: int) -> View | None:
        """The IKE SA with this id."""
        return cast(View | None, self.do("sa", ike_sa=ike_sa))

    def connections(self) -> list[str]:
        """The names of the loaded connections."""
        return cast(list[str], self.do("connections"))
