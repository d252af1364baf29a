"""One small test, in each format and layout that holds it."""

import bz2
import datetime
import gc
import gzip
import io
import json
import lzma
import sys
import tempfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from nptdms import ChannelObject, TdmsWriter

from cyclobench.data.errors import InputError
from cyclobench.data.readers import read_columns, read_log
from cyclobench.data.readers.formats import matlab
from cyclobench.data.units import RPM

T = np.arange(12) / 2
SPEED, TORQUE, OIL = 1200 + T, 2.25 + T, 30.5 + T
NAMED = {"t_s": T, "speed_rpm": SPEED, "torque_in_Nm": TORQUE, "oil_C": OIL}
TABLE = pd.DataFrame(NAMED)
MATRIX = TABLE.to_numpy()


def assert_whole(log, timed=True):
    log.require(*["time"] * timed, "speed_in", "torque_in", "temperature")
    speed, torque, oil = log.channels
    assert [speed.values / RPM, torque.values, oil.values] == pytest.approx(MATRIX.T[1:])
    assert not timed or torque.times == pytest.approx(T)


def lines(pattern):
    return "".join(
        pattern.format(t=t, n=n, m=m, c=c, ms=int(1000 * t), at=f"10:00:{t:06.3f}") + "\r\n"
        for t, n, m, c in MATRIX
    )


BOOT = "ets Jun  8 2016 00:22:57\nrst:0x1 (POWERON_RESET),boot:0x13\nHX711 ready\n"
HEADINGS = "rpm,torque_in_Nm,oil_C\n"
TEXTS = {
    "pairs": lines("{at} -> rpm:{n},torque_in_Nm:{m},oil_C:{c}"),
    "restart": BOOT + "que_in_Nm=3\n" + lines("t_s={t} rpm={n} torque_in_Nm={m} oil_C={c}"),
    "words and units": lines("[{at}] Speed: {n} rpm  Torque in: {m} Nm  Oil temp: {c} °C"),
    "bars": lines("Time = {t}s | Speed = {n}rpm | Torque in = {m} N·m | State = RUN | Oil = {c} C"),
    "a line each": lines("{at} > Speed: {n} rpm\n{at} > Torque in: {m} Nm\n{at} > Oil: {c} C\n---"),
    "teleplot": lines(">time_ms:{ms}\n>rpm:{n}\n>torque_in_Nm:{m}\n>oil_C:{c}"),
    "firmware log": lines("\x1b[0;32mI ({ms}) dyno: rpm={n} torque_in_Nm={m} oil_C={c}\x1b[0m"),
    "python logging": lines("2024-03-04 {at} INFO bench: rpm={n}, torque_in_Nm={m}, oil_C={c}"),
    "uptime first": lines("{ms} ms: rpm:{n} torque_in_Nm:{m} oil_C:{c}"),
    "prefix": "09:59:59.000 -> Ready\n10:00:00.000 -> " + HEADINGS + lines("{at} -> {n},{m},{c}"),
    "tabs": ("10:00:00.000 > " + HEADINGS + lines("{at} > {n},{m},{c}")).replace(",", "\t"),
    "dated": "[2024-03-04 10:00:00.000] " + HEADINGS + lines("[2024-03-04 {at}] {n},{m},{c}"),
    "bare prefix": "10:00:00.000\t" + HEADINGS + lines("{at}\t{n},{m},{c}"),
    "tabs and units": lines("t_s:\t{t}\tSpeed:\t{n}\trpm\tT1:\t{m}\tNm\tOil:\t{c}\t*C"),
    "uptime in brackets": lines("[{t:8.3f}] rpm={n} torque_in_Nm={m} oil_C={c}"),
    "python dicts": lines("{{'t_s': {t}, 'rpm': {n}, 'torque_in_Nm': {m}, 'oil_C': {c}}}"),
    "python tuples": "t_s," + HEADINGS + lines("({t}, {n}, {m}, {c})"),
    "rows that describe the channels": "Time 1 - slow\tSpeed\tTorque in\tOil\ns\trpm\tNm\t°C\n"
    + "".join("\t".join([cell] * 4) + "\n" for cell in ("T0 = 10:00:00", "12", "MX840"))
    + "\n"
    + lines("{t}\t{n}\t{m}\t{c}"),
    "prefix and units": lines("{at} -> Speed {n} rpm Tin {m} Nm Oil {c} degC"),
    "names in cells": lines("t_s,{t},rpm,{n},torque_in_Nm,{m},oil_C,{c}"),
    "columns of units": "t (s),Speed,Unit,Torque in,Unit,Oil,Unit\n"
    + lines("{t},{n},rpm,{m},Nm,{c},°C"),
    "a remark with a pair": "t_s," + HEADINGS + lines("{t},{n},{m},{c},gain=2"),
    "json lines": TABLE.to_json(orient="records", lines=True),
    "json with a prefix": lines('{at} -> {{"rpm": {n}, "torque_in_Nm": {m}, "oil_C": {c}}}'),
    "nested json": '{"rig": "two"}\n' + lines(
        '{{"timestamp": "2024-03-04T{at}Z", "data": {{"rpm": {n}, "input": {{"torque": '
        '{{"value": {m}, "unit": "Nm"}}}}, "inverter": {{"temp_C": 70}}, "oil_C": {c}}}}}'
    ),
    "json by sensor": lines(
        '{{"t_s": {t}, "sensor": "speed", "value": {n}, "unit": "rpm"}}\n'
        '{{"t_s": {t}, "sensor": "torque_in", "value": {m}, "unit": "Nm"}}\n'
        '{{"t_s": {t}, "sensor": "oil", "value": {c}, "unit": "degC"}}'
    ),
    "json records": TABLE.to_json(orient="records", indent=2),
    "json records in a line": TABLE.to_json(orient="records"),
    "json columns": json.dumps({"rig": "two", "log": TABLE.to_dict("list")}, indent=1),
    "json rows": TABLE.to_json(orient="split", index=False),
    "json by index": TABLE.to_json(),
}  # fmt: skip


@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_captures_and_json(read, text):
    assert_whole(read(text))


@pytest.mark.parametrize("kind", ["pairs", "json lines"])
def test_a_torn_last_line_is_not_a_reading(read, kind):
    log = read(TEXTS[kind] + TEXTS[kind].splitlines()[0][:-3])
    assert_whole(log)
    assert log.findings[0].code == "truncated"
    assert "(line 13)" in log.warnings[0]


def test_a_comma_in_a_captured_number(read):
    assert read("rpm: 900 T1: 2,5 Nm\n" * 4).with_role("torque_in")[0].values[0] == 2.5
    with pytest.raises(InputError, match="decimal or thousands"):
        read("rpm: 1,200 T1: 2 Nm\n" * 4)


def test_a_key_that_begins_late_is_found(read):
    text = '{"t_s": 0, "rpm": 5}\n' * 3000 + '{"t_s": 1, "rpm": 5, "oil_C": 30}\n' * 2
    assert read(text).with_role("temperature")[0].lines.tolist() == [3001, 3002]


@pytest.mark.parametrize("row", ["1200,rpm,15,Nm,2000,mNm", "1200 rpm, 15 Nm, 2000 mNm"])
def test_nameless_torques_are_told_by_their_sizes(read, row):
    _, given, taken = read(f"{row}\n" * 5).channels
    assert (given.values[0], taken.values[0]) == (2, 15)
    assert "which shaft" in read(f"{row}\n".replace("15", "2") * 5).unclear["torque_in"]


def cells(*texts):
    return np.array(texts, object)


MATLAB = {
    "vectors": NAMED,
    "a struct": {"log": {**dict(reversed(NAMED.items())), "ratio": 10.0, "operator": "me"}},
    "a matrix with names": {"data": MATRIX, "names": cells(*NAMED)},
    "rows with names and units": {
        "run": {
            "values": MATRIX.T,
            "units": cells("s", "rpm", "Nm", "degC"),
            "channels": cells("time", "speed", "torque in", "oil"),
        }
    },
    "a struct for each channel": {
        "speed": {"data": SPEED, "time_s": T, "unit": "rpm"},
        "input": {"torque": {"data": TORQUE, "time_s": T, "unit": "Nm"}},
        "oil": {"data": OIL, "time_s": T, "unit": "degC"},
    },
    "simulink": {
        "out": {
            "signals": cells(*({"values": NAMED[k], "label": k} for k in [*NAMED][1:])),
            "time": T,
        }
    },
}  # fmt: skip


def write_73(group, name, value):
    """As MATLAB lays out version 7.3: columns first, text as UTF-16, and cells as references."""
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, field in value.items():
            write_73(node, key, field)
    elif isinstance(value, str):
        node, kind = group.create_dataset(name, data=np.array([[*map(ord, value)]], "u2").T), "char"
    elif np.asarray(value).dtype == object:
        store = group.file.require_group("#refs#")
        made = [write_73(store, f"{name}{n}", one).ref for n, one in enumerate(value)]
        node, kind = group.create_dataset(name, data=[made], dtype=h5py.ref_dtype), "cell"
    else:
        node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def save_73(path, variables, **classes):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write_73(file, name, value)
        for name, kind in classes.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_73])
@pytest.mark.parametrize("variables", MATLAB.values(), ids=MATLAB)
def test_matlab(tmp_path, save, variables):
    save(tmp_path / "log.mat", variables)
    assert_whole(read_log(tmp_path / "log.mat"))


def test_files_that_matlab_itself_wrote():
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    if not folder.is_dir():
        pytest.skip("scipy was installed without its test files")
    for name in ("testhdf5_7.4_GLNX86", "testdouble_6.1_SOL2", "testdouble_4.2c_SOL2"):
        found = read_columns(folder / f"{name}.mat")["testdouble"]
        assert found.to_numpy() == pytest.approx(np.linspace(0, 2 * np.pi, 9))


def test_a_matlab_object_is_named_with_its_export(tmp_path):
    save_73(tmp_path / "log.mat", {"T": np.arange(6)}, T="timeseries")
    with pytest.raises(InputError, match=r"timeseries.*writetable"):
        read_log(tmp_path / "log.mat")


@pytest.mark.filterwarnings("ignore:::matio")
@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize("rows", ["table", "durations", "dates"])
def test_matlab_tables_and_timetables(tmp_path, monkeypatch, version, rows):
    matio = pytest.importorskip("matio")
    times = pd.to_timedelta(T, "s").as_unit("ns").rename("Time")
    index = {"durations": times, "dates": pd.Timestamp("2024-03-05") + times}.get(rows)
    table = TABLE if index is None else TABLE.iloc[:, 1:].set_axis(index)
    matio.save_to_mat(tmp_path / "log.mat", {"T": table}, version=version)
    assert_whole(read_log(tmp_path / "log.mat"))
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(InputError, match=r"table.*cyclobench\[matlab\]"):
        read_log(tmp_path / "log.mat")


@pytest.mark.parametrize("version", [7, 7.3])
def test_a_matlab_file_that_unpacks_past_the_limit_is_too_large(tmp_path, monkeypatch, version):
    monkeypatch.setattr(matlab, "_LARGEST", 100_000)
    if version == 7:
        scipy.io.savemat(tmp_path / "log.mat", {"t": T, "x": np.zeros(20_000)}, do_compression=True)
    else:
        save_73(tmp_path / "log.mat", {"t": T})
        with h5py.File(tmp_path / "log.mat", "r+") as file:
            file.create_dataset("x", (1, 20_000), float, compression="gzip")
    assert (tmp_path / "log.mat").stat().st_size < 10_000
    with pytest.raises(InputError, match="too large"):
        read_log(tmp_path / "log.mat")


def test_vectors_of_different_lengths_are_not_matched_by_row(tmp_path):
    scipy.io.savemat(tmp_path / "log.mat", {"torque_in_Nm": TORQUE, "speed_rpm": SPEED[::3]})
    with pytest.raises(InputError, match="4 samples where others have 12"):
        read_log(tmp_path / "log.mat").require("speed_in")


@pytest.mark.parametrize("start", [None, pd.Timedelta(0), pd.Timestamp("2024-03-04 10:00+01:00")])
def test_parquet(tmp_path, start):
    table = TABLE
    if start is not None:
        table = TABLE.drop(columns="t_s").set_axis(start + pd.to_timedelta(T, "s"))
    table.to_parquet(tmp_path / "log.parquet", row_group_size=5)
    assert_whole(read_log(tmp_path / "log.parquet"))


def save_mdf(path, version="4.10"):
    from asammdf import MDF, Signal

    with MDF(version=version) as file:
        file.header.start_time = datetime.datetime(2024, 3, 4, tzinfo=datetime.UTC)
        torque = Signal((TORQUE * 4).astype("i2"), T, "Nm", "Torque_In", {"a": 0.25, "b": 0})
        file.append([Signal(SPEED, T, "1/min", "Speed"), torque])
        late = np.append(T, 6) + 0.25
        invalid = {"invalidation_bits": late > 6} if version > "4" else {}
        rows = slice(13 if invalid else 12)
        file.append([Signal(np.append(OIL, 999)[rows], late[rows], "degC", "Oil", **invalid)])
        Path(file.save(path)).replace(path)


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_mdf_groups_keep_their_own_times(tmp_path, version):
    save_mdf(tmp_path / "log.mf4", version)
    log = read_log(tmp_path / "log.mf4")
    assert_whole(log)
    assert log.with_role("temperature")[0].times == pytest.approx(T + 0.25)
    assert version < "4" or log.epoch == 1709510400


@pytest.mark.parametrize(
    ("head", "module"), [(b"PAR1", "pyarrow.parquet"), (b"MDF     ", "asammdf")]
)
def test_a_missing_extra_is_named(read, monkeypatch, head, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r'pip install "cyclobench\['):
        read(head)


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
@pytest.mark.slow
def test_compressed_files_leave_no_copy(read, tmp_path, monkeypatch, packer):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    for text in (TABLE.to_csv(index=False), TEXTS["prefix"], TEXTS["json lines"]):
        log = read(packer.compress(text.encode()), name="log.txt.gz")
        assert_whole(log)
        assert "scratch" not in "".join(log.notes)
    gc.collect()
    assert not [*(tmp_path / "scratch").iterdir()]


def test_a_truncated_gzip_file_gives_what_it_holds(read):
    text = "t_s,oil_C\n" + "".join(f"{n},{n % 97}.5\n" for n in range(900))
    log = read(gzip.compress(text.encode())[:-900])
    (oil,) = log.channels
    assert len(oil.times) > 300 and oil.values == pytest.approx(oil.times % 97 + 0.5)
    assert "truncated" in "".join(log.warnings)


def tdms(segments=3):
    stream = io.BytesIO()
    with TdmsWriter(stream) as writer:
        for _ in range(segments):
            properties = {"unit_string": "Nm", "wf_increment": 0.5}
            writer.write_segment([ChannelObject("rig", "Torque in", np.full(50, 2.2), properties)])
    return stream.getvalue()


@pytest.mark.parametrize(("cut", "zeros"), [(0, 10), (0, 4096), (100, 4096), (100, 50)])
def test_zeros_after_a_tdms_file_are_not_samples(read, cut, zeros):
    log = read(tdms()[: -cut or None] + bytes(zeros))
    assert log.channels[0].values == pytest.approx(2.2)
    assert 150 - len(log.channels[0].values) <= cut / 5
    assert "truncated" in log.warnings[0]


def zipped():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("log.csv", "1,2\n")
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("run.dxd", bytes(range(256)), "Dewesoft.*export it"),
        ("run.dxz", zipped(), "Dewesoft"),
        ("run.zip", zipped(), "unpack it"),
        ("run.dat", b"|CF,2,1,1;|CK,1,3,1,1;", "imc FAMOS.*ASCII"),
        ("run.GBD", b"$Common\r\n  Vendor = GRAPHTEC\r\n", "Graphtec.*CSV"),
        ("run.xyz", bytes(range(256)), "not CSV.*Parquet"),
        ("cal.json", b'{"format": "cyclobench calibration"}', "is a cyclobench calibration"),
    ],
    ids=range(7),
)
def test_formats_that_we_do_not_read_are_named(read, name, content, advice):
    with pytest.raises(InputError, match=advice):
        read(content, name=name)


def test_text_is_read_whatever_its_ending(read):
    assert_whole(read(TABLE.to_csv(index=False), name="log.raw"))


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    scipy.io.savemat(folder / "5.mat", MATLAB["simulink"])
    save_73(folder / "7.mat", MATLAB["a matrix with names"])
    save_mdf(folder / "log.mf4")
    TABLE.to_parquet(folder / "log.parquet")
    texts = [TEXTS[name].encode() for name in ("bars", "prefix", "nested json", "json columns")]
    files = [path.read_bytes() for path in sorted(folder.iterdir())]
    return [*files, *texts, tdms(), gzip.compress(texts[0])]


@pytest.mark.slow
@given(st.integers(0, 9), st.floats(0, 1), st.sampled_from([0, 5000]))
def test_a_file_cut_anywhere_is_read_or_refused(whole_files, tmp_path_factory, which, share, zeros):
    path, content = tmp_path_factory.getbasetemp() / "cut.dat", whole_files[which]
    path.write_bytes(content[: int(share * len(content))] + bytes(zeros))
    try:
        assert all(np.isfinite(channel.values).all() for channel in read_log(path).channels)
    except InputError as error:
        assert "cut.dat" in str(error)
