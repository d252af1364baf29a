"""The manual's commands and Python examples, run page by page beside a copy of examples/.

In a `console` block, the lines under a command must be among those that it prints, to the digit.
"..." stands for lines left out, or for the rest of a line. A command that is meant to fail ends in
a comment such as `# exits with 1`. One that runs in real time, so that no seed fixes its readings,
ends in `# readings vary`, and its numbers must be within 3 %.
"""

import doctest
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import cyclobench

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md"), *(ROOT / "examples").glob("*.md")]
PAGES.sort()
BLOCK = re.compile(r"^```(console|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = r"[-+]?\d+(?:\.\d+)?(?:e[-+]\d+)?"


def text_of(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def is_printed(line, output, exactly):
    line = " ".join(line.removesuffix("...").split())
    output = " ".join(output.replace("\\", "/").split())
    if exactly:
        return bool(re.search(rf"(?<![\d.]){re.escape(line)}(?!(?<=\d)\.?\d)", output))
    pattern = f"({NUMBER})".join(map(re.escape, re.split(NUMBER, line)))
    shown = pytest.approx([float(one) for one in re.findall(NUMBER, line)], rel=0.03, abs=2e-4)
    matches = re.finditer(pattern, output)
    return any([float(one) for one in match.groups()] == shown for match in matches)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(text_of(p))], ids=name_of)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for step in re.split(r"^\$ ", code.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
            command, *shown = step.splitlines()
            program, *arguments = shlex.split(command, comments=True)
            if program != "cyclobench":
                {"cd": monkeypatch.chdir, "cp": shutil.copy}[program](*arguments)
                continue
            done = cli(*arguments)
            expected = int(command.partition("# exits with ")[2] or 0)
            assert done.code == expected, f"{command}\n{done.err}"
            for line in shown:
                printed = is_printed(line, done.out + done.err, "# readings vary" not in command)
                assert printed, f"{line}\n{done.err}{done.out}"


def test_a_printed_number_must_have_every_digit():
    assert is_printed("Efficiency: 0.786 ...", "Efficiency:  0.786 (95 %)", exactly=True)
    for other in ("0.81", "0.787", "0.7861"):
        assert not is_printed("Efficiency: 0.786", f"Efficiency: {other}", exactly=True)


WITH_EXAMPLES = """assess compare fit fit_thermal load_calibration loss_map points predict
predict_duty report write_points"""


@pytest.mark.parametrize("name", sorted(cyclobench.__all__))
@pytest.mark.slow
def test_the_docstrings_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    tests = doctest.DocTestFinder().find(getattr(cyclobench, name), name, globs={})
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in tests:
        runner.run(test)
    assert not runner.failures
    assert runner.tries or name not in WITH_EXAMPLES.split()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        other = page.parent / target if target else page
        assert other.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(other), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.slow
def test_the_reference_is_current_and_leaves_nothing_unexplained():
    for path, text in runpy.run_path(str(ROOT / "docs/scripts/reference.py"))["pages"]().items():
        assert text_of(path) == text, "run: python docs/scripts/reference.py"
        assert not re.findall(r"^\| (`.*?`).*\|  \|$", text, re.MULTILINE), path.name


@pytest.mark.slow
def test_the_manuals_driver_is_found_through_its_entry_point(
    simulated_bench, cli, tmp_path, monkeypatch
):
    from cyclobench.daq import registry

    (code,) = [
        c for kind, c in BLOCK.findall(text_of(ROOT / "docs/how-to/driver.md")) if kind == "python"
    ]
    unsafe = "class Unsafe(Supply):\n    safe = Actuator.safe\n"
    (tmp_path / "my_drivers.py").write_text(code + unsafe)
    package = tmp_path / "my_drivers-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: my-drivers\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        "[cyclobench.drivers]\nsupply = my_drivers:Supply\nunsafe = my_drivers:Unsafe\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "_installed", registry._installed.__wrapped__)
    bench = simulated_bench
    coil = '[devices.coil]\ndriver = "supply"\nport = "loop://"\n[channels.demand]\ndevice = "coil"'
    bench.edit(bench.rig, "[drive]", f"{coil}\n[drive]")
    assert cli("check", bench.rig, "--duration", "0.3s", "--json").json["readings"]["demand"] == 0

    brake = '[brake]\ndevice = "coil"\nmaximum = "1 A"\nat_maximum = "70 N*m"'
    bench.edit(bench.rig, '[brake]\ndevice = "bench"', brake)
    assert "simulated sensors cannot guard a real brake" in cli(*bench.command).err
    bench.edit(bench.rig, '"supply"', '"unsafe"')
    assert re.search("incomplete.*safe", cli(*bench.command).err)
