"""Validates vectors and scenarios. The argument is a folder from `wiredouble vectors export`."""

import json
import sys
from pathlib import Path

import tomllib
from jsonschema import Draft202012Validator

exported = Path(sys.argv[1])


def check(schema_name, files, head, mistakes):
    schema = json.loads((exported / schema_name).read_text())
    Draft202012Validator.check_schema(schema)
    validator = Draft202012Validator(schema)
    assert len(files) > 3, files
    for file in files:
        for error in validator.iter_errors(tomllib.loads(file.read_text())):
            sys.exit(f"{file}: {error.json_path}: {error.message[:300]}")
    validator.validate(tomllib.loads(head))
    for mistake in mistakes:
        assert not validator.is_valid(tomllib.loads(head + mistake)), mistake


check(
    "schema.json",
    list(exported.glob("*/*.toml")),
    "format = 1\nprotocol = 'vici'\narea = 'a'\n",
    ["sorce = 'x'", "[[vector]]\nname = 'a'\nchecks = 'A.'\nbasis = 'guessed'"],
)
check(
    "scenario.schema.json",
    list(Path("../conformance").glob("*/*/*.toml")),
    "format = 1\nprotocol = 'vici'\n",
    [
        "stritc = true",
        "profile = '7.1'",
        "options.keep_bans = true",
        "[[setup]]\ndo = 'stop_child'",
        "[[setup]]\ndo = 'peer_dies'",
        "[[setup]]\ndo = 'restart'\nafter = '1s'",
        "[[event]]\ndo = 'restart'",
        "[[event]]\ndo = 'restart'\nafter = 5",
        "[[stub]]\nrequest = 'version'",
        "[[stub]]\nreply = {}\nreply_raw = ''",
    ],
)
