"""Grids over speed and load."""

import openpyxl
import pytest

from cyclobench import points
from cyclobench.data.errors import InputError
from cyclobench.data.readers.files import open_sheet
from cyclobench.data.readers.questions import Refusal

BODY = "10,78,76,73\n20,85,84,82\n30,88,87,86\n"
TURNED = "500,78,85,88\n1000,76,84,87\n2000,73,82,86\n"
TRUE = {
    (speed, load): float(cell) / 100
    for load, row in zip((10, 20, 30), BODY.split(), strict=True)
    for speed, cell in zip((500, 1000, 2000), row.split(",")[1:], strict=True)
}
LOAD, SPEED, TITLE = "Output torque [Nm]", "Input speed [rpm]", "Efficiency [%]"
PLAIN = f"{TITLE}\n{LOAD} \\ {SPEED},500,1000,2000\n{BODY}"


def cells(change):
    return "".join(
        f"{load}," + ",".join(change(n, load, TRUE[n, load]) for n in (500, 1000, 2000)) + "\n"
        for load in (10, 20, 30)
    )


GRIDS = {
    "a title and a corner": PLAIN,
    "speeds in the headings": f"{LOAD},η @ 500 rpm [%],η @ 1000 rpm [%],η @ 2000 rpm [%]\n{BODY}",
    "symbols in the headings": f"{TITLE}\n{LOAD},n=500 1/min,n=1000 1/min,n=2000 1/min,\n{BODY}",
    "settings above": f"Ratio,20,Oil,VG 220\n{PLAIN}",
    "turned": f"{TITLE}\n{SPEED} / {LOAD},10,20,30\n{TURNED}",
    "fractions": PLAIN.replace(BODY, cells(lambda n, m, eta: str(eta))).replace(" [%]", ""),
    "units in the cells": f"{LOAD},500 rpm,1000 rpm,2000 rpm\nEfficiency,,,\n"
    + cells(lambda n, m, eta: f"{100 * eta:.0f} %"),
    "labels above and beside": f"Efficiency map\n\n,,{SPEED},,\n,,500,1000,2000\n{LOAD}"
    + "".join(f",{row}\n" for row in BODY.split()),
    "a label under the corner": f"{TITLE}\n{SPEED},500,1000,2000\n{LOAD},,,\n{BODY}",
    "units in the title": "Efficiency (%) vs Output torque (Nm) and Speed (rpm)\n"
    f"Torque\\Speed,500,1000,2000\n{BODY}",
    "spaces": PLAIN.replace(",", "   "),
    "semicolons and thousands": PLAIN.replace(BODY, cells(lambda n, m, eta: f"{100 * eta:.1f}"))
    .replace(",", ";").replace(".", ",").replace("000", ".000"),
    "markdown": "".join(f"|{row}|\n" for row in PLAIN.replace("2000", "2000\n---,---").splitlines())
    .replace(",", "|"),
    "a column of means": PLAIN.replace("2000", "2000,Mean").replace(",73", ",73,76"),
    "loss torque": f"Torque loss [Nm]\n{LOAD} \\ {SPEED},500,1000,2000\n"
    + cells(lambda n, m, eta: str(m / 20 * (1 / eta - 1))),
    "loss power": f"Power loss [W]\n{LOAD} \\ {SPEED},500,1000,2000\n"
    + cells(lambda n, m, eta: str(m / 20 * (1 / eta - 1) * n * 0.10471976)),
}  # fmt: skip


@pytest.fixture
def saved(tmp_path):
    def call(text):
        (tmp_path / "grid.csv").write_text(text, encoding="utf-8")
        return tmp_path / "grid.csv"

    return call


def read(path, **mapping):
    table = points(path, ratio=20, mapping=mapping)
    places = zip(table["speed_rpm"].round(), table["torque_out_nm"].round(), strict=True)
    codes = [finding["code"] for finding in table.attrs["findings"]]
    return dict(zip(places, table["efficiency"], strict=True)), codes


@pytest.mark.parametrize("text", GRIDS.values(), ids=GRIDS)
def test_a_grid_that_explains_itself(saved, text):
    assert read(saved(text)) == (pytest.approx(TRUE), [])


def test_a_workbook_with_blank_cells_and_a_second_grid(tmp_path):
    book = openpyxl.Workbook()
    for row in (PLAIN.replace("73", "").replace("88", "n/a") + "\n" + PLAIN).splitlines():
        book.active.append([None, *(int(c) if c.isdigit() else c for c in row.split(","))])
    book.save(tmp_path / "grid.xlsx")
    rest = {place: eta for place, eta in TRUE.items() if place not in [(2000, 10), (500, 30)]}
    assert read(tmp_path / "grid.xlsx") == (pytest.approx(rest), ["other-table"])


def test_a_table_comes_before_a_grid_in_the_same_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in PLAIN.splitlines():
        book.active.append(row.split(","))
    sheet = book.create_sheet("Measured")
    for row in ([SPEED, LOAD, TITLE], [500, 10, 70], [500, 20, 80]):
        sheet.append(row)
    book.save(tmp_path / "both.xlsx")
    assert read(tmp_path / "both.xlsx")[0] == pytest.approx({(500, 10): 0.7, (500, 20): 0.8})


def test_unnamed_cells_are_efficiencies_only_if_they_behave_so(saved):
    corner = f"{LOAD} \\ {SPEED},500,1000,2000\n"
    assert read(saved(corner + BODY)) == (pytest.approx(TRUE), ["grid-unlabelled"])
    assert read(saved(f"Back-driving efficiency\n{corner}{BODY}"))[1] == ["grid-unlabelled"]
    with pytest.raises(Refusal):
        read(saved(f"Motor efficiency\n{corner}{BODY}"))
    assert read(saved(corner + BODY), column={"efficiency": 3})[1] == []
    for loss in (lambda n, m, eta: str(0.1 + m / 50), lambda n, m, eta: str(n * (2 + m / 15) / 90)):
        with pytest.raises(InputError, match="It is a grid"):
            read(saved(corner + cells(loss)))


@pytest.mark.parametrize(
    "top",
    [",", "", "0,", "NaN,", f"{TITLE} over {SPEED} and {LOAD}\n,", f"{SPEED}/{LOAD},", f"{SPEED},"],
)
def test_a_grid_that_leaves_its_axes_open_is_asked_about(saved, top):
    path = saved(f"{top}500,1000,2000\n{BODY}")
    with pytest.raises(Refusal, match="It is a grid") as refusal:
        read(path)
    mapping = {"column": {}, "unit": {}}
    for key, answer in refusal.value.options:
        mapping[key].update([answer.split("=")])
    assert read(path, **mapping)[0] == pytest.approx(TRUE)


@pytest.mark.slow
def test_a_fine_grid_is_no_log(saved):
    speeds = range(1000, 1600, 10)
    rows = [f"{m}," + ",".join(f"{90 - 50 / m:.1f}" for _ in speeds) for m in range(20, 40)]
    text = f"{TITLE}\n{LOAD} \\ {SPEED}," + ",".join(map(str, speeds)) + "\n" + "\n".join(rows)
    assert len(read(saved(text + "\n"))[0]) == 1200


@pytest.mark.parametrize(
    "text",
    [
        f"Time (s),101,102,105\n{BODY}",
        f"Time,500 rpm,1000 rpm,2000 rpm\n{BODY}",
        f"Speed (rpm),1,2,3\n{BODY}",
        f",0,1,2\n{BODY}",
        f"0,70,71,72\n{BODY}",
        f"speed,a,b,c\nidle,500,1000,2000\n{BODY}",
        f"Range,500,1000,2000\nspeed,a,b,c\n{BODY}",
        "Gains,2,5,10\n1,1000,2,16\n2,1000,3,25\n3,1000,4,34\n",
        "Speed (rpm),20,40,Room\n" + BODY,
        "0,500,1000,2000\n1,510,1010,2010\n2,520,1020,2020\n",
    ],
)
def test_an_ordinary_table_is_no_grid(saved, text):
    assert len(open_sheet(saved(text)).columns) == 4
