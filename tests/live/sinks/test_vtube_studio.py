"""The plug-in against a strict mock, which is itself checked with an independent client."""

import asyncio
import logging
import shutil
import stat
import time
from contextlib import closing

import pytest
import pyvts

from synface._support.bundled import DEMO
from synface.live.sinks.vtube_studio import plugin, tokens
from synface.live.sinks.vtube_studio.plugin import VTubeStudio
from synface.pipeline.recognizer import pipeline_of
from tests.harness.processes import SYNFACE, Process, free_port, wait_for
from tests.harness.vtube_studio import BUILT_IN, FACE, MockVTubeStudio
from tests.helpers import FIXTURES


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    monkeypatch.setattr(plugin, "_RETRY_SECONDS", 0.05)
    caplog.set_level(logging.INFO, "synface")


@pytest.fixture
def studio():
    with MockVTubeStudio() as running:
        yield running


def plugged_in(recognizer, target):
    return closing(VTubeStudio(target, pipeline_of(recognizer).animator()))


def test_the_mock_suits_pyvts_and_is_strict(studio, tmp_path):
    async def talk():
        info = {"plugin_name": "other", "developer": "other"}
        info["authentication_token_path"] = str(tmp_path / "token")
        client = pyvts.vts(plugin_info=info, port=studio.port, host="127.0.0.1")
        make = client.vts_request
        await client.connect()
        await client.request(make.requestSetParameterValue("MouthOpen", 0.5))
        await client.request_authenticate_token()
        assert await client.request_authenticate()
        await client.request(make.requestCustomParameter("Extra"))
        listed = await client.request(make.requestTrackingParameterList())
        assert [entry["name"] for entry in listed["data"]["customParameters"]] == ["Extra"]
        await client.request(make.requestSetParameterValue("Extra", 0.5))
        await client.request(make.requestSetParameterValue("Unknown", 0.5))
        await client.close()

    asyncio.run(talk())
    assert studio.errors == [8, 453] and studio.injections[0].values == {"Extra": 0.5}


def test_speech_drives_the_mouth_and_permission_is_asked_once(studio, clip, receiver, tmp_path):
    (config := tmp_path / "stream.yaml").write_text(f"vtube_studio: {studio.port}")
    command = *SYNFACE, "play", "--osc", receiver.target
    with Process(*command, DEMO, "--loop", "--vtube-studio", f"ws://{studio.target}") as first:
        wait_for(lambda: len(studio.injections) > 400, "lips")
        first.stop()
    wait_for(lambda: not any(studio.injections[-1].weights.values()), "the camera's turn")
    assert set(studio.injections[0].values) == studio.inputs - {*FACE} > {*BUILT_IN} - {*FACE}
    for name in {*BUILT_IN} - {*FACE}:
        values = [injection.values[name] for injection in studio.injections]
        assert 0 <= min(values) < max(values) - 0.3 and max(values) <= 1, name
    assert {i.weights["MouthSmile"] for i in studio.injections} >= {0, 1}
    with Process(*command, clip, "--config", config) as second:
        assert second.wait() == 0
    assert "is connected" in second.text and receiver.changes()
    assert (studio.pop_ups, studio.errors) == (1, [])
    assert stat.S_IMODE(tokens.token_file().stat().st_mode) == 0o600
    assert next(iter(studio.tokens)) not in first.text + second.text


def test_it_waits_keeps_alive_reconnects_and_copes_with_a_revoked_token(recognizer, caplog):
    port = free_port()
    with plugged_in(recognizer, str(port)):
        wait_for(lambda: "Start API" in caplog.text, "advice")
        with MockVTubeStudio(port) as first:
            wait_for(lambda: len(first.injections) > 2, "a mouth at rest, sent again and again")
        with MockVTubeStudio(port) as second:
            second.tokens = dict(first.tokens)
            wait_for(lambda: second.injections, "a new connection")
            assert second.pop_ups == 0
            second.tokens.clear()
            wait_for(lambda: tokens.load_token("127.0.0.1") in second.tokens, "a new token")
    assert "withdrawn" in caplog.text


@pytest.mark.parametrize(
    ("change", "advice"),
    [({"is_active": False}, "Start API"), ({"allows": False}, "click Allow when it asks")],
)
def test_a_refusal_says_what_to_click_once(recognizer, studio, caplog, change, advice):
    vars(studio).update(change)
    with plugged_in(recognizer, studio.target):
        wait_for(lambda: advice in caplog.text, "advice")
        time.sleep(0.3)
    assert caplog.text.count(advice) == 1 and studio.pop_ups <= 1


def test_an_input_that_another_plug_in_holds_stops_no_other(recognizer, studio, caplog):
    studio.held.add("MouthSmile")
    with plugged_in(recognizer, studio.target):
        wait_for(lambda: any(len(i.values) > 9 for i in studio.injections), "the others")
    assert "another plug-in" in caplog.text


def test_a_slow_program_loses_frames_and_keeps_up(recognizer, studio, speech):
    frames = recognizer.lips().push(speech).frames
    with plugged_in(recognizer, studio.target) as sink:
        wait_for(lambda: studio.injections, "the connection")
        studio.delay = 0.1
        for frame in frames:
            sink.frame(frame)
            time.sleep(0.001)
        sink.frame(pipeline_of(recognizer).animator().rest(99))
        count = len(studio.injections)
        wait_for(lambda: len(studio.injections) > count + 10, "the rest")
        assert studio.injections[count + 10].values["VoiceSilence"] == 1


def test_stored_tokens_open_and_a_damaged_file_is_replaced():
    tokens.token_file().parent.mkdir()
    shutil.copy(FIXTURES / "v1/vtube-studio.json", tokens.token_file())
    assert tokens.load_token("127.0.0.1") == "example"
    tokens.token_file().write_text("[")
    tokens.save_token("::1", "new")
    assert (tokens.load_token("::1"), tokens.load_token("127.0.0.1")) == ("new", None)


def test_a_ping_is_answered_while_nothing_is_sent(recognizer, studio, monkeypatch):
    monkeypatch.setattr(plugin, "_KEEP_ALIVE_SECONDS", 60)
    studio.heartbeat = 1.5
    with plugged_in(recognizer, studio.target) as running:
        wait_for(lambda: running.is_connected, "the connection")
        time.sleep(3.5)
        assert running.is_connected and studio.connections == 1


def test_a_still_mouth_is_sent_only_to_keep_it_alive(recognizer, studio):
    animator = pipeline_of(recognizer).animator()
    with plugged_in(recognizer, studio.target) as sink:
        wait_for(lambda: sink.is_connected, "the connection")
        start, before, frames = time.monotonic(), len(studio.injections), 0
        while len(studio.injections) < before + 4:
            sink.frame(animator.rest((frames := frames + 1) / 60))
            time.sleep(0.005)
            assert frames < 5000
        assert time.monotonic() - start > plugin._KEEP_ALIVE_SECONDS
