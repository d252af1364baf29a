"""Each kind of trap in other loggers' files, on a small file of our own."""

import datetime
import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nptdms import ChannelObject, TdmsWriter

from cyclobench.data.errors import InputError
from cyclobench.data.readers import LogMapping, files, read_columns, read_log, samples
from cyclobench.data.readers.formats import delimited
from cyclobench.data.readers.headings import heading

pytestmark = pytest.mark.usefixtures("flags")

CLEAN = "time [s],oil [°C],torque_in [Nm]\n0,20.5,1.25\n1.5,21.5,-2.5\n3,22.5,1000.75\n"
BODY = CLEAN.split("\n", 1)[1]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def assert_clean(log):
    log.require("time", "temperature", "torque_in")
    (oil,), (torque,) = log.with_role("temperature"), log.with_role("torque_in")
    assert oil.times == pytest.approx([0, 1.5, 3])
    assert oil.values == pytest.approx([20.5, 21.5, 22.5])
    assert torque.values == pytest.approx([1.25, -2.5, 1000.75])


SAME = {
    "semicolons and decimal commas": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "aligned": "Time (s)  Oil temp (°C)  Torque in (Nm)\n" + BODY.replace(",", "   "),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "title": "Torque and speed, bench 2\nRatio,10\n2024-03-05 10:00,1\n\n" + CLEAN,
    "comments": '# a 5" pipe, 1, 2\n# ' + CLEAN + "# 4,99,99\n",
    "units row": "Time,Oil temp,Torque In\ns,°C,N·m\n" + BODY,
    "merged headings": ",,Input,Output\ntime [s],oil [°C],Torque [Nm],Note\n" + BODY,
    "quoted": re.sub(r"[^;\n]+", r'"\g<0>"', SEMICOLONS).replace(";", ","),
    "blank and ragged rows": CLEAN.replace("1.25\n", "1.25,,7\n\n,,\n").replace("-2.5", "-2.5,ok"),
    "headings again": CLEAN.replace("1.25\n", "1.25\ntime [s],oil [°C],torque_in [Nm]\n"),
    "an average below": CLEAN + "Average,21.5,333\n",
    "thousands": SEMICOLONS.replace("1000,75", "1.000,75"),
    "spaced thousands and a true minus": SEMICOLONS.replace("1000", "1\u00a0000").replace("-", "−"),
    "units in cells": "time [s],oil [C],torque in\n" + BODY.replace("\n", " Nm\n"),
    "newest first": "\n".join([CLEAN.splitlines()[0], *BODY.splitlines()[::-1], ""]),
    "zero bytes after a power cut": CLEAN + "4.5,2" + "\0" * 500,
    "a torn last line": CLEAN + "4.5,2",
}  # fmt: skip


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_ordinary_files_read_like_a_clean_one(read, text):
    assert_clean(read(text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp850"])
def test_encodings(read, encoding):
    assert_clean(read(CLEAN.replace("\n", "\r\n"), encoding))


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("", ["23:59:59", "00:00:00.5", "00:00:02"]),
        ("Time", ["11:59:59 AM", "12:00:00.5 PM", "12:00:02 PM"]),
        ("Time", ["59:59.0", "00:00.5", "00:02.0"]),
        ("Stamp", [f"2024-03-31T{t}" for t in ("01:59:59+01:00", "03:00:00.5+02", "01:00:02Z")]),
        ("Date", ["01/02/2024 23:59:59", "02/02/2024 00:00:00.5", "02/02/2024 00:00:02"]),
        ("Date", ["01/02/2024 23:59:59", "01/03/2024 00:00:00.5", "01/03/2024 00:00:02"]),
        ("Date,Time", ["31.12.24,23:59:59", "01.01.25,00:00:00.5", "01.01.25,00:00:02"]),
        ("Date", ["5 Mar 2024 10:00:00", "5 Mar 2024 10:00:01.5", "5 Mar 2024 10:00:03"]),
        ("time", [1700000000, 1700000001.5, 1700000003]),
        ("time", [1700000000000, 1700000001500, 1700000003000]),
        ("t_ms", [100, 1600, 3100]),
    ],
)  # fmt: skip
def test_clocks(read, name, times):
    rest = [line.split(",", 1)[1] for line in CLEAN.splitlines()]
    assert_clean(read("".join(f"{a},{b}\n" for a, b in zip([name, *times], rest, strict=True))))


def test_columns_by_number(read):
    columns = {"time": 1, "temperature": 2, "torque_in": 3}
    units = {"time": "s", "temperature": "C", "torque_in": "Nm"}
    assert_clean(read(BODY, column=columns, unit=units))


def test_channels_with_their_own_time_columns(read):
    log = read("time [s],torque_in [Nm],time [s],oil [C]\n0,1,0,20\n0.1,2,5,21\n0.2,3,,\n")
    assert log.with_role("torque_in")[0].times.tolist() == [0, 0.1, 0.2]
    assert log.with_role("temperature")[0].times.tolist() == [0, 5]


@pytest.mark.parametrize(
    ("name", "role", "unit"),
    [
        ("Torque In (Nm)", "torque_in", "Nm"),
        ("M_in [N·m]", "torque_in", "N·m"),
        ("torque_in / mNm", "torque_in", "mNm"),
        ("TORQUE_OUT_LB_IN", "torque_out", "LB_IN"),
        ("Output torque in oz-in", "torque_out", "oz-in"),
        ("outputTorqueNm", "torque_out", "Nm"),
        ("Abtriebsmoment [kgf·cm]", "torque_out", "kgf·cm"),
        ("T2 (lb-ft)", "torque_out", "lb-ft"),
        ("T2 (°F)", "temperature", "°F"),
        ("T_in [°C]", "temperature", "°C"),
        ("T_amb_C", "ambient", "C"),
        ("n1 [1/min]", "speed_in", "1/min"),
        ("n_in 1/min", "speed_in", "1/min"),
        ("n 1/min", "speed_in", "1/min"),
        ("RPM", "speed_in", "RPM"),
        ("rpm_out", "speed_out", "rpm"),
        ("Speed out, rev/s", "speed_out", "rev/s"),
        ("η (%)", "efficiency", "%"),
        ("Elapsed time (min)", "time", "min"),
        ("Torque (Nm)", None, "Nm"),
        ("Speed set-point (rpm)", "step", "rpm"),
        ("torque_in_std [Nm]", None, "Nm"),
        ("efficiency_u", None, ""),
        ("Temperature rise (K)", None, "K"),
        ("Heater 1 (%)", None, "%"),
        ("Hold time (s)", None, "s"),
        ("Bearing C", None, ""),
    ],
)
def test_headings(name, role, unit):
    assert (heading(name).role, heading(name).unit) == (role, unit)


@pytest.mark.parametrize(
    ("text", "role", "message"),
    [
        (CLEAN.replace("torque_in", "torque"), "torque_in", "which shaft.*--column torque_in=3"),
        (CLEAN.replace(" [Nm]", ""), "torque_in", "no unit.*--unit torque_in="),
        (CLEAN.replace("[Nm]", "[V]"), "torque_in", "--scale torque_in="),
        (CLEAN.replace("oil [°C]", "motor torque [Nm]"), "torque_in", "could be torque_in"),
        (CLEAN.replace("°C", "K"), "temperature", "too cold"),
        (CLEAN.replace(" [s]", ""), "time", "--unit time=s"),
        (CLEAN + "0,1,1\n0.1,1,1\n0.2,1,1\n0.3,1,1\n", "time", "backwards at line 5"),
        ("time,oil [C]\n10:00,20\n10:01,21\n", "time", "hh:mm"),
        ("rpm,eta\n500,75\n600,0.78\n700,80\n", "efficiency", "mixes fractions"),
        (BODY, "time", "by number"),
    ],
)
def test_doubt_names_the_flag_and_lists_the_columns(read, text, role, message):
    with pytest.raises(InputError, match=message) as error:
        read(text).require(role)
    assert "columns" in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("time [s],oil [C]\n", "truncated"),
        (SEMICOLONS.replace(";", ","), "decimal marks and separators"),
        ("speed [rpm];torque_in [Nm]\n1,000;2\n2,000;3\n", "line 2.*decimal or thousands"),
        (CLEAN.replace("1.25", "1.25 Nm").replace("-2.5", "-2.5 mNm"), "one unit"),
        (CLEAN.replace("20.5", '"20.5') + BODY, "nothing closes it"),
        ("speed [rpm],500,1000\ntorque_in [Nm],2,3\n", "transpose"),
        ("<html><table></table></html>", "not CSV"),
        ("PK\x03\x04 torn", "not a readable workbook"),
    ],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_skipped_rows_are_counted(read):
    log = read(CLEAN + "4,OVER,1\n5,9.9E+37,1\n6,2,3,4\n7,2")
    said = {finding.code: finding.text for finding in log.findings}
    assert "2 in all, such as 'OVER' (lines 5, 6)" in said["cells-skipped"]
    assert "1 row with more or fewer than 3 cells was skipped (line 7)" in said["rows-skipped"]
    assert "(line 8)" in said["truncated"]


@pytest.mark.parametrize(
    ("unit", "scale"), [("mA", "0.014"), ("mA", "14 mNm/A"), ("mA", "0.014 mNm/mA"), ("Nm", 14e-6)]
)
def test_scale_turns_current_into_torque(read, unit, scale):
    log = read(
        "time [s],current\n0,1000\n1,2000\n",
        column={"torque_in": "Current"},
        unit={"torque_in": unit},
        scale={"torque_in": scale},
    )
    assert log.channels[0].values == pytest.approx([0.014, 0.028])


@pytest.mark.parametrize("style", [str, lambda text: text.replace(",", ";").replace(".", ",")])
def test_a_long_file_is_averaged_without_bias(read, monkeypatch, style):
    monkeypatch.setattr(samples, "MOST_ROWS", 1000)
    values = np.random.default_rng(1).normal(5, 1, 12_000).round(3)
    lines = [f"{row / 10},{value}" for row, value in enumerate(values)]
    lines[5000] = "500.0,ERR"
    log = read(style("\n".join(["time [s],torque_in [Nm]", *lines, ""])))
    assert 800 < len(log.channels[0].values) < 1200
    assert log.channels[0].values.mean() == pytest.approx(values.mean(), abs=1e-3)
    assert "'ERR' (line 5002)" in "".join(log.notes)


def test_a_file_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(files, "_LARGEST", 10)
    with pytest.raises(InputError, match="over the limit"):
        read(CLEAN)


@given(st.text(',;\t\n" .-:0123456789eNm[]#\0', max_size=80), st.booleans())
@pytest.mark.slow
def test_any_text_is_read_or_refused(tmp_path_factory, text, headed):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(CLEAN * headed + text, encoding="utf-8")
    try:
        assert all(np.isfinite(channel.values).all() for channel in read_log(path).channels)
    except InputError as error:
        assert "any.csv" in str(error)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for title in ("First", "Second"):
        sheet = book.create_sheet(title)
        sheet.append(["Gearbox test"])
        sheet.append([None, "Time", "Oil (°C)", "Torque in (Nm)"])
        for line in BODY.splitlines():
            time, oil, torque = line.split(",")
            stamp = datetime.datetime(2024, 3, 5) + datetime.timedelta(seconds=float(time))
            sheet.append([None, stamp, float(oil), torque.replace(".", ",")])
        book.save(tmp_path / f"{title}.xlsx")
    assert_clean(read_log(tmp_path / "First.xlsx"))
    assert_clean(read_log(tmp_path / "Second.xlsx", LogMapping(sheet="second")))
    with pytest.raises(InputError, match="--sheet"):
        read_log(tmp_path / "Second.xlsx")


def test_a_merged_cell_counts_for_each_of_its_rows(tmp_path):
    book = openpyxl.Workbook()
    for row in (["rpm", "M_in (Nm)", "eta"], [500, 2, 0.7], [None, 3, 0.8], [None, 4, 0.9]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "table.xlsx")
    assert read_log(tmp_path / "table.xlsx").with_role("speed_in")[0].lines.tolist() == [2, 3]


def test_lvm_with_decimal_commas_and_two_segments(read):
    def segment(clock, *rows):
        return (
            f"Channels\t2\nDate\t2024/03/05\t2024/03/05\nTime\t{clock}\t{clock}\n"
            "Y_Unit_Label\t°C\tNm\nX0\t0,0\t0,0\nDelta_X\t1,5\t1,5\n***End_of_Header***\n"
            "X_Value\tOil\tTorque in\tComment\n" + "".join(f"\t{row}\n" for row in rows)
        )

    top = "LabVIEW Measurement\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\n\n"
    first = segment("10:00:00,25", "20,5\t1,25", "21,5\t-2,5\tok")
    assert_clean(read(top + first + "\n" + segment("10:00:03,25", "22,5\t1000,75"), "latin-1"))


def test_tdms_channels_at_their_own_rates(tmp_path):
    def channel(name, unit, step, values):
        properties = {"unit_string": unit, "wf_increment": step, "wf_start_offset": 0.0}
        return ChannelObject("rig", name, values, properties)

    path = tmp_path / "log.tdms"
    with TdmsWriter(path) as writer:
        oil = channel("Oil", "Deg F", 2.0, np.array([32.0, 212.0]))
        writer.write_segment([oil, channel("Torque in", "mNm", 0.01, np.arange(400.0))])
    log = read_log(path)
    assert log.with_role("temperature")[0].values == pytest.approx([0, 100])
    assert log.with_role("temperature")[0].times.tolist() == [0, 2]
    assert log.with_role("torque_in")[0].times[-1] == pytest.approx(3.99)
    path.write_bytes(path.read_bytes()[:-800])
    assert "truncated" in "".join(read_log(path).notes)


@pytest.mark.parametrize(
    ("name", "column", "reduce", "expected"),
    [
        ("spur-1,35Nm-300RPM.csv", "gear_temp", lambda values: values.iloc[0], 24.69),
        ("units-row.csv", "Output Power [W]", max, 566.648),
        ("short.lvm", "Response (Trigger) [m/s^2]", np.mean, 1.2138708),
        ("multi_time_column.lvm", "Voltage [Volts]", np.mean, -0.0347673),
        ("with_comments.lvm", "Pressão ABS. (MPa) [MPa]", np.mean, 1.6952389),
        ("with_empty_fields.lvm", "Dev0/Ai2", max, 7.254639),
        ("raw1.tdms", "First  Channel [Volts]", np.mean, 0.0647082),
        ("big_endian.tdms", "Amplitude sweep", np.mean, 0.0264048),
        ("sample_June3.csv", "column 1", lambda values: values.count(), 309),
    ],
)
def test_real_formats(real_data, name, column, reduce, expected):
    table = read_columns(real_data / "formats" / name)
    assert reduce(table[column]) == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_of_many_pieces_keeps_every_row_in_order(tmp_path, monkeypatch, encoding, newline):
    monkeypatch.setattr(delimited, "_BLOCK", 3001)
    rows = [f"{n};{n / 8 + 20}" for n in range(3000)]
    rows[1500:1500] = ["# öl gewechselt", ""]
    rows[2500] = "2498;défaut"
    path = tmp_path / "log.csv"
    text = "\n".join(["Prüfstand", "time [s];oil [°C]", *rows])  # no newline at the end
    path.write_text(text, encoding=encoding, newline=newline)
    log = read_log(path)
    (oil,) = log.with_role("temperature")
    assert list(oil.times) == [n for n in range(3000) if n != 2498]
    assert list(oil.values) == list(oil.times / 8 + 20)
    assert any("'défaut' (line 2503)" in remark for remark in log.notes)
