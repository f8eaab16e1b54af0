"""Emulators of charon, varnishd and a vsock guest agent, each in a process of its own."""

from ._agent import Agent
from ._channel import Error, binary
from ._charon import Charon
from ._emulator import Emulator, VerificationError
from ._varnishd import Varnishd

__all__ = ["Agent", "Charon", "Emulator", "Error", "Varnishd", "VerificationError", "binary"]
