"""The installed package, as a user meets it. It needs PyPI's vici, pytest-xdist and jsonschema."""

import inspect
import json
import os
import signal
import socket
import subprocess
import sys
import time
from datetime import timedelta
from pathlib import Path

import pytest
import wiredouble
from jsonschema import Draft202012Validator
from wiredouble import Agent, Charon, Varnishd

pytest_plugins = ["pytester"]


@pytest.fixture(scope="module")
def schema(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    subprocess.run([wiredouble.binary(), "vectors", "export", folder], check=True)
    return json.loads((folder / "control.schema.json").read_text())


@pytest.mark.parametrize("kind", [Agent, Charon, Varnishd])
def test_each_action_is_a_method_with_its_keys(schema, kind):
    definitions = schema["$defs"]
    actions = (
        definitions["shared-action"]["oneOf"] + definitions[f"{kind.protocol}-action"]["oneOf"][1:]
    )
    assert len(actions) > 30
    for action in actions:
        more = definitions[action["$ref"].split("/")[-1]] if "$ref" in action else {}
        keys = action["properties"] | more.get("properties", {})
        method = getattr(kind, keys.pop("do")["const"])
        names = {name.removesuffix("_") for name in inspect.signature(method).parameters}
        assert names - {"self", "more"} == set(keys), method


def test_the_schema_takes_real_lines_and_refuses_mistakes(schema):
    Draft202012Validator.check_schema(schema)
    validator = Draft202012Validator(schema)
    requests = '{"do": "vcls"}\n{"do": "stub", "request": "ping", "reply": "no"}\n'
    command = [wiredouble.binary(), "serve", "varnish", "--control", "stdio"]
    answers = subprocess.check_output(command, input=requests + "?", text=True)
    assert len(answers.splitlines()) == 4
    for line in (requests + answers).splitlines():
        validator.validate(json.loads(line))
    for mistake in [{"do": "vcl"}, {"do": "advance"}, {"do": "stub", "reply": "", "time": 1}]:
        assert not validator.is_valid(mistake)


def test_varnishd_is_seeded_and_inspected():
    with Varnishd(profile="7.1", frozen=True, params={"default_ttl": "7"}, secret=b"\xff") as it:
        assert (it.profile, it.uri, it.path) == ("7.1", f"tcp://{it.host}:{it.port}", None)
        assert Path(it.secret_file).read_bytes() == it.secret() == b"\xff"
        it.load_vcl("blue", "vcl 4.1; backend origin none;")
        it.use_vcl(name="blue")
        before = it.now()
        for by in ["1s", 1.5, timedelta(minutes=1)]:
            it.advance(by=by)
        assert (it.active_vcl(), it.now() - before) == ("blue", 62.5)
        assert it.param("default_ttl").startswith("7")
    assert not Path(it.secret_file).exists()


def test_the_guest_keeps_any_bytes(agent):
    for contents in [b"\x00\xff", b"text", b""]:
        agent.write_file(path="/tmp/file", contents=contents)
        assert agent.read_file(path="/tmp/file") == contents
    assert agent.read_dir("/tmp") == ["file"]


def test_a_refusal_is_raised_and_the_emulator_goes_on(charon):
    with pytest.raises(wiredouble.Error, match="did you mean `peer_deletes`"):
        charon.do("peer_delete", ike_sa=1)
    with pytest.raises(wiredouble.Error, match="in vain"):
        charon.wait_for("version", timeout=0.01, **{"with": {}})
    assert charon.seed_tunnels("gw", 2) == [1, 2]


def test_a_failed_start_says_why():
    with pytest.raises(wiredouble.Error, match="did you mean `plugins`"):
        Charon(plugin=["eap-md5"])


def test_leaving_the_block_verifies():
    with pytest.raises(wiredouble.VerificationError, match="`terminate`"), Charon() as charon:
        charon.expect("terminate", with_={"ike": "gw"})
    assert not Path(charon.path).parent.exists()


def test_an_interrupted_call_does_not_shift_the_answers(charon):
    def interrupt(*_):
        raise KeyboardInterrupt

    former = signal.signal(signal.SIGALRM, interrupt)
    with pytest.raises(KeyboardInterrupt):
        signal.setitimer(signal.ITIMER_REAL, 0.2)
        charon.wait_for("EVENT_REGISTER", timeout=60)
    signal.signal(signal.SIGALRM, former)
    with socket.socket(socket.AF_UNIX) as link:
        link.connect(charon.path)
        link.sendall(b"\0\0\0\5\3\3log")
        assert charon.connections() == []


def test_a_killed_parent_leaves_nothing_though_its_child_holds_the_pipe():
    program = """if True:
        import os, sys, wiredouble
        charon = wiredouble.Charon()
        print(charon.path, flush=True)
        if os.fork():
            os.kill(os.getpid(), 9)
        sys.stdin.read()"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as parent:
        folder = Path(os.fsdecode(parent.stdout.readline().strip())).parent
        assert folder.is_absolute()
        deadline = time.monotonic() + 30
        while folder.exists():
            assert time.monotonic() < deadline
            time.sleep(0.01)


@pytest.mark.parametrize("flags", [[], ["-n", "2"]])
def test_the_plugin_verifies_and_shows_the_journal(pytester, monkeypatch, flags):
    monkeypatch.setenv("PATH", "/nowhere")
    pytester.makepyfile("""
        import socket, pytest

        def test_fails(varnishd):
            varnishd.expect("ping")
            socket.create_connection((varnishd.host, varnishd.port)).recv(1)
            assert False

        def test_leaves_an_expectation_unmet(charon):
            charon.expect("terminate")

        @pytest.mark.charon(profile="5.9", plugins=["eap-md5"])
        def test_has_options(charon):
            assert charon.profile == "5.9"
            assert "eap-md5" in charon.command("stats")["response"]["plugins"]

        @pytest.mark.parametrize("varnishd", [{"profile": "7.1"}], indirect=True)
        def test_has_a_parameter(varnishd):
            assert varnishd.profile == "7.1"
    """)
    result = pytester.runpytest_subprocess(*flags)
    result.assert_outcomes(passed=3, failed=1, errors=1)
    result.stdout.fnmatch_lines(["*The journal of varnishd*", "#1 < 107 <challenge>"])
    result.stdout.fnmatch_lines(["*expected at least 1 of `terminate`*"])
