"""Runs the code blocks of the README and the docs, for .ci/package.

`rust FOLDER` writes the Rust blocks into FOLDER as tests. A block with no test in it is a test's
body. `python FOLDER` does so for Python. `shell` runs the `sh` blocks. It writes into the current
folder, which must be a copy of the repository, and first saves each block that begins with
`# NAME.toml`. `links` checks the links.
"""

import json
import re
import shlex
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

PAGES = [Path("README.md"), Path("CONTRIBUTING.md"), *sorted(Path("docs").glob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!\w+://)([^)#]*)#?([^)]*)\)")
GUIDES = [Path("README.md"), Path("docs/trust.md"), *sorted(Path("docs").glob("guide-*.md"))]
FILE_NAME = re.compile(r"(?:#|//) (\S+\.\w+)\n")
TIMEOUT = 120


def blocks(language: str) -> Iterator[tuple[str, str]]:
    """Each block's place and text. The files of a guide are left to guides.py."""
    for page in PAGES:
        text = page.read_text()
        for block in BLOCK.finditer(text):
            if block[2] == language and not (page in GUIDES and FILE_NAME.match(block[3])):
                line = text.count("\n", 0, block.start()) + 1
                yield f"{page}:{line}", block[3]


def write_rust(folder: Path) -> None:
    modules = []
    for place, code in blocks("rust"):
        if "#[test]" not in code:
            head = "#[test]\nfn runs() -> Result<(), Box<dyn std::error::Error>>"
            code = f"{head} {{\n{code}Ok(())\n}}\n"
        name = re.sub(r"\W", "_", place.lower())
        modules.append(f"mod {name} {{\n{code}}}\n")
    assert modules, "the pages have no Rust block"
    folder.mkdir()
    (folder / "snippets.rs").write_text("#![deny(warnings)]\n" + "".join(modules))


@contextmanager
def serving(command: str) -> Iterator[str]:
    """Runs a `wiredouble serve` line for as long as the context lasts, and gives its URI."""
    with subprocess.Popen(["bash", "-c", f"exec {command}"], stdout=subprocess.PIPE) as server:
        assert server.stdout
        try:
            yield server.stdout.readline().decode().strip()
        finally:
            server.send_signal(signal.SIGTERM)
    if server.returncode != 0:
        raise SystemExit(f"{command}: status {server.returncode}")


def check_cargo(words: list[str], known: set[str]) -> None:
    """The docs' cargo lines are CI's own steps, or long runs. Only their names are checked."""
    flags = {"-p", "--test", "--bin", "--example"}
    for flag, name in pairwise(words):
        if flag in flags and name not in known:
            raise SystemExit(f"{shlex.join(words)}: there is no {name}")


def run_line(line: str, known: set[str]) -> None:
    words = shlex.split(line, comments=True)
    if "cargo" in words:
        check_cargo(words, known)
    elif words[:1] in (["fuzz/run"], ["fuzz/lines"]):
        assert Path(words[0]).exists(), "a campaign is long, and CI has a brief one of its own"
    elif words[:2] == ["wiredouble", "serve"]:
        with serving(line) as uri:
            assert "://" in uri, f"{line}: no URI"
    elif words:
        with tempfile.TemporaryFile("w+") as log:
            command = ["bash", "-o", "pipefail", "-c", line]
            ran = subprocess.run(command, stdout=log, stderr=log, timeout=TIMEOUT, check=False)
            log.seek(0)
            # Real clients have faults, so finding one is a success of the command.
            allowed = (0, 1) if words[1:3] in (["check", "command"], ["check", "client"]) else (0,)
            if ran.returncode not in allowed:
                raise SystemExit(f"{line}: status {ran.returncode}\n{log.read()}")


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def check_links() -> None:
    for page in PAGES:
        for name, anchor in LINK.findall(page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page} links to {name}, which is missing"
            assert not anchor or anchor in anchors(target), f"{page}: {name} has no #{anchor}"
    words = len(Path("README.md").read_text().split())
    assert words < 900, f"the README has {words} words"


def run_shell() -> None:
    metadata = subprocess.check_output(["cargo", "metadata", "--no-deps", "--format-version=1"])
    packages = json.loads(metadata)["packages"]
    known = {item["name"] for package in packages for item in [package, *package["targets"]]}
    for _, text in blocks("toml"):
        if named := re.match(r"# (\S+\.toml)\n", text):
            Path(named[1]).write_text(text)
        elif "[[vector]]" in text:
            Path("snippet.toml").write_text(text)
            run_line("wiredouble check --vectors snippet.toml --filter '*/mine/*'", known)
    # An emulator stands in for the machine's own charon, and a private folder for /tmp.
    with tempfile.TemporaryDirectory() as scratch, serving("wiredouble serve vici") as charon:
        for place, text in blocks("sh"):
            print(place, flush=True)
            text = text.replace("\\\n", "").replace("/tmp/", f"{scratch}/")
            for line in re.sub(r"unix://(/var)?/run/charon\.vici", charon, text).splitlines():
                run_line(line, known)


def write_python(folder: Path) -> None:
    found = list(blocks("python"))
    assert found, "the pages have no Python block"
    for place, code in found:
        name = re.sub(r"\W", "_", place.lower())
        (folder / f"test_{name}.py").write_text(code)


if __name__ == "__main__":
    if sys.argv[1] == "rust":
        write_rust(Path(sys.argv[2]))
    elif sys.argv[1] == "python":
        write_python(Path(sys.argv[2]))
    elif sys.argv[1] == "shell":
        run_shell()
    else:
        check_links()
