"""The analysis page's server and its guards, without a browser."""

import http.client
import importlib.util
import json
import os
import shlex
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import parse_qs, urlencode, urlsplit

import numpy as np
import pandas as pd
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cyclobench as cb
from cyclobench.data.readers import files, memory
from cyclobench.web import jobs
from cyclobench.web.sheets import envelope
from cyclobench.web.shelf import LARGEST_UPLOAD, Shelf, examples
from cyclobench.web.words import WORDS, in_words
from cyclobench.web.work import Work, patched

CASES = Path(__file__).parents[1] / "cases"
TABLE = b"speed [rpm],torque_in [Nm],efficiency\n900,1,0.7\n900,2,0.8\n900,3,0.83\n900,4,0.85\n"


class Server:
    def __init__(self, folder, *arguments):
        self.temporary = folder / "temporary"
        self.temporary.mkdir()
        self.process = subprocess.Popen(
            [sys.executable, "-m", "cyclobench", "web", "--no-browser", *arguments],
            stdout=subprocess.PIPE,
            cwd=folder,
            env=os.environ | {"TMPDIR": str(self.temporary)},
        )
        self.address = urlsplit(self.process.stdout.readline().split()[-1].decode())
        self.token = parse_qs(self.address.query)["token"][0]

    def __call__(self, method, route, body=None, headers=None, **query):
        connection = http.client.HTTPConnection(self.address.netloc, timeout=60)
        body = json.dumps(body) if isinstance(body, dict) else body
        path = f"/{route}?{urlencode({'token': self.token} | query)}"
        connection.request(method, path, body, headers or {})
        with connection.getresponse() as response:
            return response.status, response.read().decode(errors="replace")

    def add(self, name, content, batch):
        assert self("PUT", "upload", content, batch=batch, name=name)[0] == 200
        return self("POST", "state", {"open": name, "batch": batch})

    def settled(self):
        state = {"revision": 0, "stale": True}
        while state["stale"]:
            state |= json.loads(self("GET", "state", after=state["revision"])[1])
        return state

    def uploaded(self):
        return sorted(path.name for path in self.temporary.rglob("*") if path.is_file())


@pytest.fixture
def server(tmp_path):
    for name in ("named.csv", "private.csv"):
        (tmp_path / name).write_bytes(TABLE)
    server = Server(tmp_path, "named.csv")
    with server.process:
        yield server
        server.process.terminate()


def soon(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


@pytest.mark.slow
def test_only_the_page_itself_gets_in_and_only_to_its_own_files(server, tmp_path):
    assert server.address.hostname == "127.0.0.1"
    foreign = [{"Origin": "null"}, {"Origin": "http://127.0.0.1:1"}, {"Host": "a.localhost"}]
    for method, route in [("GET", ""), ("GET", "state"), ("POST", "state"), ("PUT", "upload")]:
        assert server(method, route, token="")[0] == 403
        for header in foreign:
            assert server(method, route, headers=header)[0] == 403
    assert server("GET", "download", token="", name="named-report.html")[0] == 403
    # These are answered though no byte of the body is sent.
    large = {"Content-Length": str(LARGEST_UPLOAD)}
    assert server("PUT", "upload", headers=large, token="", batch="a", name="a.csv")[0] == 403
    larger = {"Content-Length": str(LARGEST_UPLOAD + 1)}
    assert "over the limit" in server("PUT", "upload", headers=larger, batch="a", name="a.csv")[1]

    private = str(tmp_path / "private.csv")
    for name in (private, "../../../private.csv", "*.csv", "~", "..\\a.csv", ""):
        assert server("PUT", "upload", batch="a", name=name)[0] == 400
        assert server("PUT", "upload", batch=name, name="a.csv")[0] == 400
        assert server("POST", "state", {"open": name, "batch": "a"})[0] == 400
        assert server("POST", "state", {"example": name})[0] == 400
        assert server("GET", "download", name=name)[0] == 400
        for setup in ({"files": {name: True}}, {"mapping": name}, {"options": {"gearbox": name}}):
            assert server("POST", "state", {"change": {"setups": {"efficiency": setup}}})[0] == 400
    setups = {"breakaway": {"gearbox": private}}
    assert server("POST", "state", {"change": {"setups": setups}})[0] == 400
    assert server("POST", "state", {"change": {"shown": private}})[0] == 200
    assert server.settled()["reading"]["shown"] == str(tmp_path / "named.csv")
    assert server("GET", "session.py")[0] == 404
    assert not server.uploaded()

    assert server.add("a.csv", TABLE, "first")[0] == server.add("a.csv", TABLE, "again")[0] == 200
    assert "already open" in server.add("a.csv", TABLE + b"900,5,0.1\n", "other")[1]
    assert len(server.settled()["reading"]["points"]) == 8
    assert "not valid TOML" in server.add("bad.toml", b"=", "bad")[1]
    assert server.add("box.toml", b'layout = "generic"\nratio = 9', "box")[0] == 200
    assert server.add("how.toml", b"[scale]\ntorque_in = 2", "how")[0] == 200
    command = server.settled()["result"]["outputs"][0][2]
    assert "a.csv --gearbox box.toml --scale torque_in=2 " in command
    for name in ("a.csv", "../../../private.csv", private, str(tmp_path / "named.csv")):
        server("POST", "state", {"remove": name})
    assert server.uploaded() == ["box.toml"]
    assert (tmp_path / "named.csv").read_bytes() == Path(private).read_bytes() == TABLE

    with socket.create_connection((server.address.hostname, server.address.port)) as broken:
        head = f"PUT /upload?token={server.token}&batch=cut&name=cut.csv HTTP/1.1\r\n"
        broken.sendall(f"{head}Host: localhost\r\nContent-Length: 999\r\n\r\n1,2".encode())
        assert soon(lambda: "cut.csv" in server.uploaded())
    assert soon(lambda: "cut.csv" not in server.uploaded())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
@pytest.mark.parametrize("signal", [2, 9])
def test_neither_the_worker_nor_an_upload_outlives_the_server(server, signal):
    server.add("a.csv", TABLE, "a")
    children = psutil.Process(server.process.pid).children()
    server.process.send_signal(signal)
    assert server.process.wait(30) == (0 if signal == 2 else -9)
    assert soon(lambda: not any(server.temporary.iterdir()))
    assert children and soon(lambda: not any(map(is_alive, children)))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_without_the_extra_it_says_how_to_get_it(cli, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert 'pip install "cyclobench[live]"' in cli("web").err


@pytest.mark.slow
def test_it_imports_no_rig():
    code = "import sys, cyclobench.web.server, cyclobench.web.jobs; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "cyclobench.rigs" not in modules and "cyclobench.daq.drivers" not in modules


@given(st.lists(st.sampled_from(["..", ".", "/", "\\", "a", "~", "*", " ", "\0"])).map("".join))
def test_an_upload_stays_in_its_folder(tmp_path_factory, name):
    folder = tmp_path_factory.mktemp("shelf")
    try:
        path = Shelf(folder).incoming("batch", name)
    except cb.InputError:
        return
    assert (folder / "incoming" / "batch").resolve() in path.resolve().parents


def test_merge_patches_as_in_rfc_7386():
    assert patched({"a": {"b": "c"}}, {"a": {"b": "d", "c": None}}) == {"a": {"b": "d"}}
    assert patched({"a": [{"b": "c"}]}, {"a": [1]}) == {"a": [1]}
    assert patched({}, {"a": {"bb": {"ccc": None}}}) == {"a": {"bb": {}}}


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=200), st.integers(1, 20))
def test_thinning_keeps_the_extremes(values, bins):
    times, thinned = envelope(np.arange(len(values)), np.array(values), bins)
    assert len(times) == len(thinned) <= 2 * bins
    assert {min(values), max(values)} <= {*thinned} <= {*values}


@pytest.mark.parametrize(
    ("message", "words"),
    [
        ("Add --column torque_in=NAME.", "Set the role “input torque” on its column."),
        ("add --unit speed_out=rev/s, or", "set the unit “rev/s” for the output speed, or"),
        ("Add --ratio N or --gearbox FILE", "Set “Ratio” or a gearbox file"),
        ("with --tare --law drag.", "with “Subtract the torques at rest” and “Law” drag."),
        ("torque_in.csv: column 2 'torque_in --tare' with --bound c=0:1", None),
    ],
)
def test_messages_name_the_pages_fields(message, words):
    assert in_words(message) == (words or message)


@pytest.mark.parametrize("name", ["clipped.csv", "bench.mat", "zero-padded.tdms", "bench.jsonl"])
def test_a_remembered_file_is_parsed_once_and_reads_the_same(name, monkeypatch):
    path, parsed = CASES / "logs" / name, []
    plain = cb.points(path, ratio=10)
    monkeypatch.setattr(memory, "_SMALLEST", 0)
    monkeypatch.setattr(files, "memory", memory.SheetMemory(lambda *told: parsed.append(told)))
    files.open_sheet(path).notes.append("of another reading")
    assert parsed
    parsed.clear()
    pd.testing.assert_frame_equal(cb.points(path, ratio=10), plain)
    assert not parsed


def test_the_likeliest_answers_are_not_shown_as_the_users_own(tmp_path, flags):
    path = tmp_path / "a.csv"
    path.write_text("speed [rpm],torque_in [Nm],torque_out\n900,1,7\n900,2,16\n", encoding="utf-8")
    work = Work()
    work.setup.files[str(path)] = True
    work.setup.mapping["ratio"] = 2  # which the likeliest answer would show to be wrong
    view = jobs.reading(work)
    assert [question["columns"] for question in view["questions"]] == [(3,)]
    assert [column["status"] for column in view["sheet"]["columns"]] == ["known", "known", ""]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hysteresis", "transmission-error", "breakaway"])
def test_each_precision_example_gives_a_result_that_its_command_repeats(
    kind, cli, flags, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert len(examples()) == len(WORDS["examples"])
    ((source, example),) = [pair for pair in examples().items() if pair[1].get("kind") == kind]
    work = Work(kind=kind, setups={kind: example["setup"] | {"files": {source: True}}})
    _, stem, command = jobs.result(work)["outputs"][0]
    assert cli(*shlex.split(command)[1:]).code == 0
    written = json.loads(Path(f"{stem}.json").read_bytes())
    assert written["simulated"] and written["figures"]
    assert json.loads(jobs.download(work, f"{stem}.json")["content"]) == written
