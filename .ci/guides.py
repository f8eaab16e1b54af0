"""Follows each page that shows a terminal, in an empty folder, as a reader would.

It takes the repository's git URL and the path of its wheel. A block whose first line is a comment
with a file's name is saved as that file. In a `console` block, each line after `$ ` is run, and
must print the lines that follow it, where `...` stands for any text.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from snippets import BLOCK, FILE_NAME, GUIDES

TIMEOUT = 900
SHOWS_FAILURE = re.compile(r"FAIL|failed with|crash:|Error")


def for_this_machine(text: str, url: str, wheel: str) -> str:
    """Optimised builds take minutes, and `.ci/install` and `.ci/package` have made these."""
    quicker = {
        "git+URL": wheel,
        "cargo install --quiet --git URL": "cargo install --quiet --debug --git URL",
        "cargo install --quiet cargo-fuzz": "cargo fuzz --version > /dev/null",
        "cargo fuzz run": "cargo fuzz run --dev",
        "URL": url,
    }
    for usual, ours in quicker.items():
        text = text.replace(usual, ours)
    return text


def fits(shown: str, printed: str) -> bool:
    pattern = re.escape(shown).replace(re.escape("...\n"), "...").replace(re.escape("..."), "...")
    return re.fullmatch(pattern.replace("...", ".*"), printed, re.DOTALL) is not None


def run(command: str, shown: str, folder: str) -> None:
    ran = subprocess.run(
        ["bash", "-c", f"exec 2>&1; {command}"],
        cwd=folder,
        stdout=subprocess.PIPE,
        text=True,
        errors="replace",
        timeout=TIMEOUT,
        check=False,
    )
    is_as_shown = not shown or fits(shown, ran.stdout)
    if not is_as_shown or (ran.returncode != 0) != bool(SHOWS_FAILURE.search(shown)):
        raise SystemExit(f"{command}: status {ran.returncode}\n{ran.stdout}\nshown:\n{shown}")


def follow(page: Path, url: str, wheel: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for _, language, code in BLOCK.findall(page.read_text()):
            text = for_this_machine(code, url, wheel)
            if named := FILE_NAME.match(text):
                file = Path(folder, named[1])
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_text(text)
            elif language == "console":
                for step in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
                    command, _, shown = step.partition("\n")
                    print(f"{page}: {command}", flush=True)
                    run(command, shown, folder)


if __name__ == "__main__":
    for guide in GUIDES:
        follow(guide, *sys.argv[1:])
