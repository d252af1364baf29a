"""The analysis page in Chromium, used by pointing, typing and reading alone."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.slow
expect.set_options(timeout=60_000)
EXAMPLES = Path(__file__).parents[2] / "examples"
MARKUP = "<img src=x onerror=window.ran=1>"


@pytest.fixture(scope="module")
def server():
    command = [sys.executable, "-m", "cyclobench", "web", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        try:
            yield process, process.stdout.readline().split()[-1]
        finally:
            process.terminate()


@pytest.fixture
def page(browser, server, tmp_path, monkeypatch):
    """With no work in hand. The test runs in the folder that holds the user's files."""
    monkeypatch.chdir(tmp_path)
    address, errors, asked = server[1], [], []
    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
        context.set_default_timeout(60_000)
        state = address.replace("/?", "/state?")
        for name in context.request.get(state).json()["files"]:
            context.request.post(state, data={"remove": name})
        context.request.post(state, data={"change": {"kind": None, "setups": None}})
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: asked.append(request.url))
        page.goto(address)
        expect(page.locator("#status")).to_have_text("Add a file to begin.")
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") <= 1366
        assert page.evaluate("window.ran") is None
    assert not errors
    assert all(url.startswith((address.partition("?")[0], "data:", "blob:")) for url in asked)


def add(page, path, button="Choose files"):
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name=button).click()
    chooser.value.set_files(path)
    expect(page.locator("#file_list")).to_contain_text(Path(path).name)


def field(page, label):
    return page.get_by_label(label, exact=True)


def fill(page, label, text):
    field(page, label).fill(text)
    page.keyboard.press("Enter")


def ready(page, words="Ready"):
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")
    expect(page.locator("#status")).to_contain_text(words)


def download(page, label):
    with page.expect_download() as started:
        field(page, label).click()
    return Path(started.value.path()).read_text(encoding="utf-8")


def run_commands(page, cli, *names):
    """As the page shows them. Gives what each wrote."""
    written = {}
    for line in page.locator("#commands pre").all_inner_texts():
        _, name, *words = shlex.split(line)
        if name in names:
            outcome = cli(name, *words)
            assert outcome.code == 0, outcome.err
            written[name] = Path(words[-1])
    assert {*written} == {*names}
    return written


def undated(report):
    return re.sub(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?", "", report)


def same_report(page, cli):
    report, written = download(page, "Report as HTML"), run_commands(page, cli, "report")
    assert undated(report) == undated(written["report"].read_text(encoding="utf-8"))
    return report


def same_calibration(page, cli):
    written = run_commands(page, cli, "fit")
    calibration = json.loads(download(page, "Calibration as JSON"))
    assert calibration == json.loads(written["fit"].read_text(encoding="utf-8"))
    for name, coefficient in calibration["parameters"].items():
        shown = page.locator("#fit_tables tr", has=page.get_by_text(name, exact=True)).first
        value = shown.locator("td").nth(1).inner_text()
        assert f"{coefficient['value']:.{len(value.partition('.')[2])}f}" == value
    return calibration


def test_the_spreadsheet_goes_to_a_report_and_a_reload_or_a_bad_file_loses_nothing(page, cli):
    add(page, shutil.copy(EXAMPLES / "last-month.xlsx", "last month.xlsx"))
    fill(page, "Ratio", "25")
    ready(page, "14 points · drag law")
    expect(field(page, "Ratio")).to_be_focused()
    expect(page.locator("#fit_tables")).to_contain_text("0.0891")  # as in the walkthrough
    assert "--" not in page.locator("#findings").inner_text()

    field(page, "Leave out point 3").focus()
    page.keyboard.press("Space")
    ready(page)
    expect(field(page, "Leave out point 3")).to_be_focused()
    Path("photo.csv").write_bytes(bytes(range(256)) * 9)
    add(page, "photo.csv")
    ready(page, "No result yet")
    expect(page.locator("#questions")).to_contain_text("hoto.csv: is not")
    field(page, "Remove photo.csv").click()
    page.reload()
    ready(page)
    expect(field(page, "Ratio")).to_have_value("25")
    expect(field(page, "Leave out point 3")).to_be_checked()
    report, calibration = same_report(page, cli), same_calibration(page, cli)
    assert re.search(r"Point 3 \(last month.xlsx, .*503 rpm.*left out by hand", report)

    Path("mapping.toml").write_text(download(page, "Mapping as TOML"), encoding="utf-8")
    mapped = cli("fit", "last month.xlsx", "--mapping", "mapping.toml", "--law", "auto", "--json")
    assert mapped.json["parameters"] == calibration["parameters"]
    fill(page, "Output torque for the joint", "30")
    ready(page)
    written = run_commands(page, cli, "map", "joint")
    assert download(page, "Joint as MuJoCo") == written["joint"].read_text(encoding="utf-8")


def test_a_real_log_without_headings_goes_to_a_report(page, cli, real_data):
    add(page, shutil.copy(real_data / "gearbox/servo-53-steps.csv", "."))
    ready(page, "questions to answer")
    for role in ("time", "input torque", "output torque"):
        expect(page.locator("#questions")).to_contain_text(f"Which column is the {role}?")
    roles = {1: "time", 2: "output torque", 3: "output speed", 10: "input torque"}
    for number, role in roles.items():
        field(page, f"Role of column {number}").select_option(label=role)
    beside = page.locator("tr:has([aria-label='Role of column 2']) + tr")
    expect(beside).to_contain_text("Column 2 has no unit")
    beside.get_by_role("button", name="It is Nm").click()
    for number, unit in {1: "s", 3: "rad/s", 10: "mA"}.items():
        field(page, f"Unit of column {number}").select_option(unit)
    fill(page, "Scale of column 10", "0.014 Nm/A")
    fill(page, "Ratio", "53")
    ready(page, "15 points")
    assert "Gearbox of ratio 53" in same_report(page, cli)
    rows = pd.DataFrame(same_calibration(page, cli)["rows"])
    assert rows["efficiency"][rows["torque_out_nm"] > 0.8].round(3).between(0.883, 0.890).all()


def test_windows_are_dragged_and_typed_and_a_left_out_point_keeps_its_place(page, cli):
    page.get_by_role("button", name="A bench's log").click()
    ready(page, "6 points")
    expect(page.locator("#simulated")).to_be_visible()
    field(page, "Leave out point 5").check()
    page.get_by_role("link", name="3 Points").click()

    def drag(*shares):
        plot = page.locator("#log_plot").bounding_box()
        start, end = (plot["x"] + share * plot["width"] for share in shares)
        page.mouse.move(start - 20, plot["y"] + 50)
        page.mouse.move(start, plot["y"] + 50, steps=2)
        page.mouse.down()
        page.mouse.move(end, plot["y"] + 50, steps=4)
        page.mouse.up()
        ready(page)
        return [[*map(float, text.split()[:3:2])] for text in chips.all_inner_texts()]

    chips = page.locator("#windows button")
    first = drag(0.27, 0.32)
    assert len(first) == 6 and 92 < first[1][0] < first[1][1] - 15 < 125
    moved = drag(0.32, 0.35)  # its right edge
    assert moved[1][0] == first[1][0] and moved[1][1] > first[1][1] + 5 and len(moved) == 6
    chips.first.click()
    ready(page, "5 points")
    expect(field(page, "Leave out point 4")).to_be_checked()
    field(page, "Window from").fill("40")
    fill(page, "to", "70.5")
    ready(page, "6 points")
    rows = same_calibration(page, cli)["rows"]
    assert [[row["start_s"], row["end_s"]] for row in rows[:2]] == [[40, 70.5], moved[1]]
    assert [row["efficiency"] is None for row in rows] == [False] * 4 + [True, False]

    with page.expect_response(re.compile("/detail")) as answer:
        page.get_by_role("button", name="Zoom in").click()
    times = answer.value.json()["log"]["traces"][0]["x"]
    assert 100 < times[0] < times[-1] < 320

    add(page, shutil.copy(EXAMPLES / "last-month.xlsx", "."))
    ready(page, "14 points ·")
    expect(field(page, "Ratio")).to_have_value("")  # the example's is not the user's


def test_a_folder_of_runs_is_marked_as_simulated(page, cli, simulated_bench):
    assert cli(*simulated_bench.command).code == 0
    add(page, shutil.copytree(simulated_bench.out, "runs"), "Choose a folder")
    ready(page, "2 points")
    expect(page.locator("#simulated")).to_be_visible()
    assert same_calibration(page, cli)["simulated"]


def test_a_hysteresis_log_goes_to_a_datasheet(page, cli):
    """A spring of 2 N·m/arcmin with 3 arcmin of play, under headings that are markup."""
    time = np.arange(0, 65, 0.005)
    torque = 50 * np.sin(time * np.pi / 10)
    twist = torque / 2 + 1.5 * np.tanh(torque / 0.2)
    twist += np.random.default_rng(0).normal(0, 0.005, len(time))
    name = f"{MARKUP}.csv" if sys.platform != "win32" else "loop.csv"
    log = {"time [s]": time, "output torque [Nm]": torque, f"{MARKUP} [arcmin]": twist}
    pd.DataFrame(log).to_csv(name, index=False)
    add(page, name)
    field(page, "Hysteresis").check()
    expect(page.locator("#column_table")).to_contain_text(MARKUP)
    field(page, "Role of column 3").select_option(label="output angle")
    fill(page, "Rated torque", "50")
    ready(page)
    result = json.loads(download(page, "Hysteresis as JSON"))
    assert result["lost_motion_arcmin"] == pytest.approx(3 + 2 * 1.5 / 2, rel=0.03)
    lost = page.locator("#precision tr", has_text="Lost motion").first.locator(".figure")
    assert float(lost.inner_text().split()[0]) == pytest.approx(4.5, rel=0.03)
    written = run_commands(page, cli, "hysteresis", "datasheet")
    assert result == json.loads(written["hysteresis"].read_text(encoding="utf-8"))
    sheet = download(page, "Datasheet as HTML")
    assert "Lost motion" in sheet and MARKUP not in sheet


def test_cancel_ends_the_work_and_keeps_the_settings(page, server):
    def workers():
        children = psutil.Process(server[0].pid).children()
        return [child for child in children if "spawn_main" in " ".join(child.cmdline())]

    add(page, shutil.copy(EXAMPLES / "last-month.xlsx", "."))
    ready(page)
    (busy,) = workers()
    busy.suspend()  # so the next job is as long as any
    fill(page, "Ratio", "25")
    expect(page.locator("#progress")).to_be_visible()
    page.get_by_role("button", name="Cancel").click()
    ready(page, "Cancelled")
    assert not busy.is_running()
    page.get_by_role("button", name="Go on").click()
    ready(page, "14 points")
    expect(page.locator("#commands")).to_contain_text("--ratio 25")
    assert len(workers()) == 1
