"""Adapter for `pyvarnish`, from PyPI. It takes whole lines, so it has no `quoting`."""

import json
import sys
from pathlib import Path
from typing import Any

import pyvarnish


class Adapter:
    def perform(self, request: dict[str, Any]) -> Any:
        if request["op"] == "authenticate":
            # The library takes the secret as text, and adds the final LF itself.
            secret = Path(request["secret_file"]).read_bytes().removesuffix(b"\n")
            text = secret.decode(errors="surrogateescape")
            self.manager = pyvarnish.VarnishManager(request["host"], request["port"], text)
            return None
        (status, length), content = self.manager.command(" ".join(request["words"]))
        return {"status": status, "body": {"$hex": content[:length].hex()}}


def main() -> None:
    adapter = Adapter()
    for line in sys.stdin:
        request = json.loads(line)
        reply: dict[str, Any]
        if request["op"] == "hello":
            reply = {"version": 1, "name": "pyvarnish", "capabilities": ["authenticate", "call"]}
        else:
            try:
                reply = {"result": adapter.perform(request)}
            except Exception as error:  # noqa: BLE001 - any of them is the library's report
                reply = {"error": repr(error)}
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main()
