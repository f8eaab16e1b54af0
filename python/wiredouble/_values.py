"""Python's values as the control channel writes them, and back."""

import ipaddress
import json
import os
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

Data = str | bytes
"""Any bytes. A string stands for its UTF-8."""

Time = str | float | timedelta
"""A text such as "10s", or a number of seconds."""

Count = int | Mapping[str, int]
"""A number, or `at_least` and `at_most`."""

Table = Mapping[str, Any]
View = dict[str, Any]


def time(value: Time | None) -> str | timedelta | None:
    return timedelta(seconds=value) if isinstance(value, int | float) else value


def as_bytes(value: Data) -> bytes:
    return value.encode() if isinstance(value, str) else value


def dumps(value: object) -> str:
    return json.dumps(value, default=_written)


def loads(line: bytes) -> Any:
    return json.loads(line, object_hook=_read)


def _written(value: object) -> object:
    if isinstance(value, bytes | bytearray | memoryview):
        return {"$hex": value.hex()}
    if isinstance(value, timedelta):
        return f"{value // timedelta(microseconds=1)}us"
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, ipaddress.IPv4Address | ipaddress.IPv6Address):
        return str(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"wiredouble takes no {type(value).__name__}")


def _read(table: View) -> object:
    try:
        return bytes.fromhex(table["$hex"]) if len(table) == 1 else table
    except (KeyError, TypeError, ValueError):
        return table
