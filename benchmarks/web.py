"""How soon the analysis page answers, in Chromium, on a simulated log at 1 kHz.

python benchmarks/web.py [--megabytes 10 200] [--dates] [--repeats 3]

Each time runs from the user's action until the page shows the new points, or the new fit.
CPU is that of the server and its worker, so it holds on a busy computer too.
"""

import argparse
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import psutil
from common import CYCLOBENCH
from large_csv import RATIO, write_log
from playwright.sync_api import Page, sync_playwright


def measure(page: Page, server: psutil.Process, path: Path, repeats: int) -> None:
    costs: dict[str, list[tuple[float, float]]] = {}

    def clocks() -> tuple[float, float]:
        cpu = sum(sum(process.cpu_times()[:2]) for process in (server, *server.children()))
        return time.perf_counter(), cpu

    def timed(name: str, action: Callable[[], object], *steps: str) -> None:
        start = clocks()
        action()
        for step in steps or [""]:
            if step:
                page.wait_for_function(
                    "(id) => document.querySelector(`#${id}:not(.stale, [hidden])`)", arg=step
                )
            cost = tuple(now - then for now, then in zip(clocks(), start, strict=True))
            costs.setdefault(f"{name}: {step}".rstrip(": "), []).append(cost)

    def enter(**texts: object) -> None:
        for name, text in texts.items():
            page.fill(f"#{name}", str(text))
        page.keyboard.press("Enter")

    def zoom() -> None:
        with page.expect_response("**/detail*"):
            page.click("#zoom_in")

    timed("upload", lambda: page.set_input_files("#file_input", path), "columns")
    timed("ratio", lambda: enter(ratio=RATIO), "points", "result")
    assert "16 points" in page.inner_text("#status")
    role = page.get_by_label("Role of column 5")
    for repeat in range(repeats):  # each is new, so that no result is merely remembered
        other = ["", "ambient", "heating", "temperature"][repeat % 4]
        timed("role", lambda other=other: role.select_option(other), "points", "result")
    for repeat in range(repeats):
        span = {"window_start": 2 + repeat, "window_end": 12}
        timed("window", lambda span=span: enter(**span), "points", "result")
    for law in ["linear", "quadratic", "constant", "polynomial"][:repeats]:
        timed("law", lambda law=law: page.select_option("#law", law), "result")
        timed("zoom", zoom)
    page.locator("#status", has_text="Ready").wait_for(timeout=10_000)
    memory = sum(process.memory_info().rss for process in (server, *server.children())) / 1e6
    size = path.stat().st_size / 1e6
    # The log has one speed. A table with three has more laws to try.
    page.get_by_role("button", name="Remove log.csv").click()
    page.get_by_role("button", name="A spreadsheet").click()
    page.locator("#status", has_text="14 points").wait_for()
    for number in range(1, repeats + 1):
        point = page.get_by_label(f"Leave out point {number}", exact=True)
        timed("spreadsheet", point.check, "points", "result")
    print(f"{size:.0f} MB log, {memory:.0f} MB of memory; medians:")
    for name, some in costs.items():
        wall, cpu = map(statistics.median, zip(*some, strict=True))
        print(f"  {name:20} {wall:5.2f} s, CPU {cpu:5.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, nargs="+", default=[10, 200])
    parser.add_argument("--dates", action="store_true", help="ISO 8601 times instead of seconds")
    parser.add_argument("--repeats", type=int, default=3, choices=range(1, 5))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for size in options.megabytes:
            write_log(path := Path(folder) / "log.csv", size * 1e6, options.dates)
            command = [*CYCLOBENCH, "web", "--no-browser"]
            with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as server:
                try:
                    page = browser.new_page(bypass_csp=True)  # for wait_for_function
                    page.set_default_timeout(120_000)
                    page.goto(server.stdout.readline().split()[-1])
                    page.get_by_text("Add a file to begin").wait_for()
                    measure(page, server, path, options.repeats)
                    page.close()
                finally:
                    server.terminate()


if __name__ == "__main__":
    main()
