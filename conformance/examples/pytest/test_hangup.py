"""A test that drives the emulator as it goes. It needs `pip install wiredouble vici pytest`."""

import socket

import pytest
import vici


@pytest.mark.charon(frozen=True)
def test_a_tunnel_whose_peer_hangs_up_is_gone(charon):
    first, second = charon.seed_tunnels(connection="gw", count=2)
    with socket.socket(socket.AF_UNIX) as link:
        link.settimeout(30)
        link.connect(charon.path)
        session = vici.Session(link)
        assert len(list(session.list_sas())) == 2

        charon.peer_deletes(ike_sa=first)
        charon.advance(by="10m")

        (left,) = session.list_sas({"ike": "gw"})
        assert (int(left["gw"]["uniqueid"]), left["gw"]["established"]) == (second, b"600")

    listings = [it for it in charon.journal(kind="request") if it["name"] == "list-sas"]
    assert [it["arguments"] for it in listings] == [{}, {"ike": "gw"}]
