"""The fixtures `charon`, `varnishd` and `agent`."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import pytest

from . import Agent, Charon, Emulator, Error, Varnishd

AnyEmulator = TypeVar("AnyEmulator", bound=Emulator)

# A report of more would bury the failure.
LAST_LINES = 200


@dataclass
class Watched:
    name: str
    emulator: Emulator
    has_verdict: bool = False


WATCHED = pytest.StashKey[list[Watched]]()


def pytest_configure(config: pytest.Config) -> None:
    for name in ("charon", "varnishd", "agent"):
        config.addinivalue_line("markers", f"{name}(**options): how the fixture `{name}` starts")


@pytest.fixture
def charon(request: pytest.FixtureRequest) -> Iterator[Charon]:
    """A new emulator of charon, which is verified after the test."""
    yield from serve(Charon, "charon", request)


@pytest.fixture
def varnishd(request: pytest.FixtureRequest) -> Iterator[Varnishd]:
    """A new emulator of varnishd, which is verified after the test."""
    yield from serve(Varnishd, "varnishd", request)


@pytest.fixture
def agent(request: pytest.FixtureRequest) -> Iterator[Agent]:
    """A new guest agent, which is verified after the test."""
    yield from serve(Agent, "agent", request)


def serve(
    kind: type[AnyEmulator], name: str, request: pytest.FixtureRequest
) -> Iterator[AnyEmulator]:
    options: dict[str, Any] = {}
    for marker in reversed(list(request.node.iter_markers(name))):
        options |= marker.kwargs
    emulator = kind(**options | getattr(request, "param", {}))
    watched = Watched(name, emulator)
    request.node.stash.setdefault(WATCHED, []).append(watched)
    yield emulator
    try:
        if not watched.has_verdict and not emulator.is_closed:
            emulator.verify()
    except Error as unmet:
        failure = f"{unmet}\n\nThe journal of {name}:\n{journal_of(emulator)}"
    else:
        return
    finally:
        emulator.close()
    pytest.fail(failure, pytrace=False)


def journal_of(emulator: Emulator) -> str:
    try:
        lines = emulator.journal_text().splitlines()
        assumed = [f"assumed: {what}" for what in emulator.assumptions()]
    except Error as error:
        return f"(there is none: {error})"
    if len(lines) > LAST_LINES:
        lines = [f"({len(lines) - LAST_LINES} lines are left out)", *lines[-LAST_LINES:]]
    return "\n".join((lines or ["(no client has connected)"]) + assumed)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    report: pytest.TestReport = (yield).get_result()
    if report.passed or report.when == "teardown":
        return
    for watched in item.stash.get(WATCHED, []):
        # What a test that stopped early has left unmet is no second failure.
        watched.has_verdict = True
        if report.failed:
            report.sections.append((f"The journal of {watched.name}", journal_of(watched.emulator)))
