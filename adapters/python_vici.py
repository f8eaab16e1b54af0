"""Adapter for `vici`, from PyPI."""

import json
import socket
import sys
from typing import Any

import vici
from vici.protocol import FiniteStream, Message


def to_library(value: Any) -> Any:
    if isinstance(value, list):
        return [to_library(item) for item in value]
    if isinstance(value, dict):
        if "$hex" in value:
            return bytes.fromhex(value["$hex"])
        return {key: to_library(item) for key, item in value.items()}
    return value


class Adapter:
    def perform(self, request: dict[str, Any]) -> Any:
        message = to_library(request.get("message"))
        match request["op"]:
            case "encode":
                return Message.serialize(message)
            case "decode":
                body = to_library(request["bytes"])
                body = body.encode() if isinstance(body, str) else body
                return Message.deserialize(FiniteStream(body))
            case "connect":
                connection = socket.socket(socket.AF_UNIX)
                connection.connect(request["path"])
                if "timeout_ms" in request:
                    connection.settimeout(request["timeout_ms"] / 1000)
                self.session = vici.Session(connection)
                self.listeners: list[Any] = []
            case "call":
                return self.session.request(request["command"], message)
            case "stream":
                command, event = request["command"], request["event"]
                return list(self.session.streamed_request(command, event, message))
            case "subscribe":
                # The generator registers on its first step, which then times out.
                self.listeners.append(self.session.listen([request["event"]], 0.01))
                self.first = next(self.listeners[-1])
            case "next_event":
                (event, message), self.first = self.first, (None, None)
                while event is None:
                    event, message = next(self.listeners[-1])
                return {"event": event, "message": message}
        return None


def main() -> None:
    adapter = Adapter()
    for line in sys.stdin:
        request = json.loads(line)
        reply: dict[str, Any]
        if request["op"] == "hello":
            capabilities = ["encode", "decode", "call", "stream", "subscribe"]
            reply = {"version": 1, "name": "vici (PyPI)", "capabilities": capabilities}
        else:
            try:
                reply = {"result": adapter.perform(request)}
            except Exception as error:  # noqa: BLE001 - any of them is the library's report
                reply = {"error": repr(error)}
        print(json.dumps(reply, default=lambda data: {"$hex": data.hex()}), flush=True)


if __name__ == "__main__":
    main()
