"""The live page's server and history, without a browser."""

import asyncio
import contextlib
import importlib.util
import json
import math
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

from cyclobench.data.runfile import read_run
from cyclobench.live.board import Board
from cyclobench.live.history import SPANS, History
from cyclobench.live.snapshot import Snapshots
from cyclobench.live.view import live_view
from cyclobench.rigs.campaign.campaign import Campaign
from cyclobench.rigs.campaign.operator.panel import Event, Panel, Request, Status
from cyclobench.rigs.config.plan import Point

POINT = Point(1, 50.0, 3.0, "torque_in", 60.0)
PLAN = """format = 1
time_limit = "1 min"
average = "5 s"
[[points]]
speed = "500 rpm"
torque_in = "3 N*m"
"""


@pytest.fixture
def bench(cli, tmp_path):
    cli("init", tmp_path)
    (tmp_path / "plan.toml").write_text(PLAN, encoding="utf-8")
    return tmp_path / "rig.toml", tmp_path / "plan.toml", tmp_path / "runs"


def talk(address, *messages, **headers):
    """Sends the messages, and gives the reply, or None if the server hangs up."""

    async def exchange():
        url = address.replace("http:", "ws:").replace("/?", "/socket?")
        connection = await websocket_connect(HTTPRequest(url, headers=headers))
        for message in messages:
            await connection.write_message(message)
        reply = await asyncio.wait_for(connection.read_message(), 30)
        connection.close()
        await asyncio.sleep(0.01)
        return reply and json.loads(reply)

    with ThreadPoolExecutor(1) as pool:  # Playwright may hold this thread's event loop
        return pool.submit(asyncio.run, exchange()).result()


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=30), st.floats(0.01, 500))
@pytest.mark.slow
def test_a_history_invents_nothing_and_keeps_the_extremes_and_the_latest(values, step):
    samples = [(n * step, value) for n, value in enumerate(values * 40)]
    history = History()
    for sample in samples:
        history.add(*sample)
    line = history.line()
    assert len(line) <= 2 * SPANS + 1
    assert set(line) <= set(samples) and line == sorted(line) and line[-1] == samples[-1]
    assert {min(values), max(values)} <= {value for _, value in line}


def test_a_day_keeps_each_single_sample_spike_and_a_gap():
    spikes = {3600 * hour + 7: (-1) ** hour * (5.0 + hour) for hour in range(24)}
    history = History()
    for time in range(86_400):
        history.add(time, None if 40_000 < time < 42_000 else spikes.get(time, math.sin(time)))
    line = history.line()
    assert len(line) <= 2 * SPANS + 1
    assert set(spikes.items()) <= set(line)
    breaks = [time for time, value in line if value is None]
    assert breaks and all(40_000 < time < 42_000 for time in breaks)


def test_the_state_stops_growing():
    panel, board, sizes = Panel(), Board(), []
    snapshots = Snapshots(panel)
    for minute in range(24 * 60):
        panel.status = Status(60.0 * minute, POINT, efficiency=0.8 + 0.01 * math.sin(minute))
        panel.events.append(Event(60.0 * minute, "gap", "lost samples"))
        board.take(snapshots.take())
        if minute in (255, 24 * 60 - 1):
            sizes.append(len(json.dumps(board.state("run"), allow_nan=False)))
    assert sizes[1] < 1.3 * sizes[0]


def test_a_prompt_stands_until_it_is_answered_or_replaced():
    panel, board = Panel(), Board()
    snapshots = Snapshots(panel)

    def prompts(*events):
        panel.events += [Event(*event) for event in events]
        board.take(snapshots.take())
        return [prompt["text"] for prompt in board.state("run")["prompts"]]

    assert prompts((1.499, "prompt", "drive"), (1.501, "prompt", "brake")) == ["drive", "brake"]
    assert prompts((5, "operator", "accept")) == ["drive", "brake"]
    assert prompts((9, "holding", "in band")) == []
    assert prompts((20, "prompt", "adjust"), (30, "prompt", "turn off")) == ["turn off"]
    assert prompts((40, "fault", "hot"), (40, "prompt", "OFF NOW")) == ["OFF NOW"]


@pytest.mark.slow
def test_only_a_well_formed_request_with_the_token_from_the_page_itself_gets_through():
    panel, stop = Panel(), '{"action": "stop"}'
    with live_view(panel) as address:
        where = urlsplit(address)
        assert where.hostname == "127.0.0.1"
        bare, rebound = address.partition("token=")[0], f"other.localhost:{where.port}"
        for url, headers in [
            (bare, {}),
            (bare + "token=%C3%A9", {}),
            (address[:-1], {}),
            (address, {"Origin": "http://127.0.0.1:1"}),
            (address, {"Origin": "null"}),
            (address, {"Host": rebound, "Origin": f"http://{rebound}"}),
        ]:
            with pytest.raises(HTTPClientError, match="403"):
                talk(url, stop, **headers)
        for bad in ("stop", "[]", '{"action": "skip"}', '{"action": "go", "point": 1}', " " * 2000):
            assert talk(address, bad) is None
        state = talk(address, '{"action": "skip", "point": 3}', '{"span": "run"}')
        assert state["asked"] == {"action": "skip", "point": 3}
    assert list(panel.requests) == [Request("skip", 3, "the live page at 127.0.0.1")]
    assert not panel.events


@pytest.mark.slow
def test_with_json_the_address_goes_to_standard_error(cli, bench):
    rig, plan, out = bench
    result = cli("run", rig, plan, "--out", out, "--live", "--json")
    assert [row["outcome"] for row in result.json] == ["timed out"]
    assert result.err.startswith("Live page: http://127.0.0.1:") and "/?token=" in result.err


@pytest.mark.slow
def test_a_taken_port_a_bad_host_or_a_missing_extra_is_refused_first(cli, bench, monkeypatch):
    rig, plan, out = bench

    def refusal(*flags):
        result = cli("run", rig, plan, "--out", out, *flags)
        assert result.code == 2 and not list(out.glob("[!.]*"))
        return result.err

    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"cannot listen on 127.0.0.1, port {port}" in refusal("--live-port", port)
    assert "cannot listen on a..b" in refusal("--live-host", "a..b")
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda n: None if n == "bokeh" else find(n))
    assert "cyclobench[live]" in refusal("--live")


@pytest.mark.parametrize("mishap", ["SIGTERM", "SIGSTOP"])
@pytest.mark.slow
def test_a_dead_or_frozen_server_neither_disturbs_the_run_nor_outlives_it(
    bench, monkeypatch, mishap
):
    if not hasattr(signal, mishap):
        pytest.skip(f"no {mishap} on this system")
    started, popen = [], subprocess.Popen
    campaign = Campaign(*bench)
    campaign.panel.title = "long enough to fill the pipe " * 10_000

    @contextlib.contextmanager
    def failing(panel):
        with contextlib.ExitStack() as stack:
            with monkeypatch.context() as patch:
                patch.setattr(
                    subprocess,
                    "Popen",
                    lambda *a, **k: started.append(popen(*a, **k)) or started[0],
                )
                stack.enter_context(live_view(panel))
            started[0].send_signal(getattr(signal, mishap))
            yield

    campaign.run(failing)
    assert read_run(campaign.panel.results[0].path).outcome == "timed out"
    assert started[0].poll() is not None
    told = any("live page has failed" in event.text for event in campaign.panel.events)
    assert told == (mishap == "SIGTERM")
