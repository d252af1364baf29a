"""Makes the manual's pictures from the product. It needs the `test` extra and Chromium.

python docs/scripts/pictures.py [NAME...]
"""

import contextlib
import functools
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib
import numpy as np
from drawings import bench, layouts
from PIL import Image
from playwright.sync_api import sync_playwright

IMAGES = Path(__file__).resolve().parents[1] / "images"
CYCLOBENCH = (sys.executable, "-m", "cyclobench")


@functools.cache
def run(command):
    subprocess.run([*CYCLOBENCH, *command.split()], check=True, stdout=subprocess.DEVNULL)


@contextlib.contextmanager
def opened(address, width):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": width, "height": 800}, device_scale_factor=1.25)
        page.goto(address)
        yield page


def report_part(report, path, section="Verdict"):
    """One section of a report, and with the first, the title too."""
    with opened(Path(report).resolve().as_uri(), 940) as page:
        box = page.locator("section", has=page.get_by_role("heading", name=section)).bounding_box()
        top = 16 if section == "Verdict" else box["y"] - 8
        clip = {"x": 0, "y": top, "width": 940, "height": box["y"] + box["height"] + 8 - top}
        page.screenshot(path=path, clip=clip, full_page=True)


def of_demo(path, section):
    run("demo -o demo")
    report_part("demo/report.html", path, section)


def spreadsheet(path):
    run("fit examples/last-month.xlsx --ratio 25 --law auto -o calibration.json")
    run("report examples/last-month.xlsx --calibration calibration.json -o spreadsheet.html")
    report_part("spreadsheet.html", path)


def survey(path):
    run("init survey")
    shutil.copy("examples/survey-plan.toml", "survey/plan.toml")
    run("run survey/rig.toml survey/plan.toml -o survey/runs")
    run("report survey/runs --law auto -o survey.html")
    report_part("survey.html", path, "Thermal model")


def live(path):
    run("init live")
    command = "run live/rig.toml live/plan.toml -o live/runs --live --time-scale 60"
    with subprocess.Popen(
        [*CYCLOBENCH, *command.split()], stdout=subprocess.PIPE, text=True
    ) as rig:
        try:
            with opened(rig.stdout.readline().split()[-1], 1200) as page:
                page.get_by_text("point 2 of").first.wait_for(timeout=300_000)
                page.wait_for_timeout(7000)
                page.screenshot(path=path, full_page=True)
        finally:
            rig.terminate()
            rig.communicate()


def web(path):
    with subprocess.Popen(
        [*CYCLOBENCH, "web", "--no-browser"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            with opened(server.stdout.readline().split()[-1], 1200) as page:
                page.get_by_role("button", name="A bench's log").click()
                page.get_by_text("Ready").wait_for(timeout=120_000)
                page.wait_for_timeout(2000)
                top = page.get_by_role("heading", name="Columns").bounding_box()["y"] - 24
                end = page.get_by_text("Each shaded window").bounding_box()["y"]
                clip = {"x": 0, "y": top, "width": 1200, "height": end - top}
                page.screenshot(path=path, clip=clip, full_page=True)
        finally:
            server.terminate()


def datasheet(path):
    """The walkthrough's two pages. It needs pdftoppm."""
    text = (IMAGES.parent / "walkthroughs/datasheet.md").read_text(encoding="utf-8")
    exec(text.split("```python")[1].split("```")[0], {})
    for command in re.findall(r"(?m)^\$ cyclobench (.*)", text.replace("\\\n", "")):
        run(command)
    subprocess.run(["pdftoppm", "-r", "100", "-png", "datasheet.pdf", "sheet"], check=True)
    pages = [np.asarray(Image.open(page)) for page in sorted(Path().glob("sheet-*.png"))]
    Image.fromarray(np.hstack(pages)).save(path)


def drawn_by(command, path):
    run(f"{command} {path.name}")
    shutil.move(path.name, path)


PICTURES = {
    "layouts": lambda path: layouts().savefig(path, dpi=110, bbox_inches="tight"),
    "bench": lambda path: bench().savefig(path, dpi=110, bbox_inches="tight"),
    "warm-up": functools.partial(drawn_by, "steady examples/simulated-warm-up.csv -o"),
    "holds": functools.partial(drawn_by, "points examples/bench-log.csv --ratio 25 --tare --plot"),
    "report": functools.partial(of_demo, section="Verdict"),
    "map": functools.partial(of_demo, section="Efficiency map"),
    "spreadsheet": spreadsheet,
    "survey": survey,
    "live": live,
    "web": web,
    "datasheet": datasheet,
}

if __name__ == "__main__":
    matplotlib.rcParams["font.size"] = 9
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(IMAGES.parents[1] / "examples", "examples")
        for name in sys.argv[1:] or PICTURES:
            PICTURES[name](path := IMAGES / f"{name}.png")
            Image.open(path).convert("RGB").save(path, optimize=True)
