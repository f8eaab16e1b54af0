"""Tests that use PyPI's vici, with no daemon and no root. In this folder:

wiredouble run vici --scenario tunnels.toml -- pytest test_tunnels.py
"""

import os
import socket

import pytest
import vici


@pytest.fixture
def session():
    with socket.socket(socket.AF_UNIX) as link:
        link.settimeout(30)
        link.connect(os.environ["WIREDOUBLE_PATH"])
        yield vici.Session(link)


def test_the_seeded_tunnels_are_up(session):
    assert [sa["gw"]["state"] for sa in session.list_sas()] == [b"ESTABLISHED"] * 3


def test_a_refusal_raises(session):
    with pytest.raises(vici.exception.CommandException, match="terminating SA failed"):
        list(session.terminate({"ike": "stuck"}))


def test_a_listener_hears_of_a_rekeying(session):
    for name, event in session.listen(["ike-rekey"]):
        break
    assert (name, event["gw"]["old"]["uniqueid"]) == (b"ike-rekey", b"1")
