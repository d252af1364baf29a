"""Sources, the points and export commands, and the files that they write."""

import hashlib
import shutil

import openpyxl
import pandas as pd
import pytest

from cyclobench.calibration.points.facts import without_facts
from cyclobench.calibration.points.file import write_points
from cyclobench.calibration.points.point import points_table
from cyclobench.calibration.points.sources import points
from cyclobench.data import run_export
from cyclobench.data.errors import InputError
from cyclobench.data.runfile import read_run

TABLE = "Speed (rpm),Torque In (Nm),Torque Out (Nm)\n1000,{0},{1}\n"


@pytest.fixture
def run(samples, tmp_path):
    (tmp_path / "runs").mkdir()
    return shutil.copyfile(min(samples.glob("run*.h5")), tmp_path / "runs" / "001.h5")


@pytest.mark.slow
def test_a_folder_and_a_wildcard_are_read_in_natural_order(tmp_path):
    for torque in (10, 2, 1):
        (tmp_path / f"{torque}Nm.csv").write_text(TABLE.format(torque, 8 * torque), "utf-8")
    (tmp_path / "read me.txt").write_text("Measured on bench 2.\n", "utf-8")
    write_points(points(tmp_path, ratio=10), tmp_path / "points.csv")
    for source in (tmp_path, tmp_path / "*Nm.csv", sorted(tmp_path.glob("?Nm.csv"))):
        found = points(source, tmp_path / "10Nm.csv", ratio=10)
        assert found["torque_in_nm"].tolist() == [1, 2, 10]
    assert found.attrs["inputs"][0] == {
        "source": str(tmp_path / "1Nm.csv"),
        "sha256": hashlib.sha256((tmp_path / "1Nm.csv").read_bytes()).hexdigest(),
    }


def test_a_campaign_folder_and_its_leftover_journal(run, tmp_path):
    (tmp_path / "runs" / "002.journal").touch()
    found = points(tmp_path)
    assert found["source"].tolist() == [str(run)]
    assert found.attrs["gearbox"] == read_run(run).gearbox
    assert "cyclobench recover" in "".join(found.attrs["notes"])
    run.unlink()
    with pytest.raises(InputError, match="cyclobench recover"):
        points(tmp_path)


@pytest.mark.slow
def test_gearboxes_are_not_mixed(samples):
    with pytest.raises(InputError, match="different gearboxes"):
        points("gorla-2008", samples / "points-1.csv")
    assert len(points("gorla-2008", samples / "points-1.csv", gearbox="gorla-2008")) == 19
    with pytest.raises(InputError, match="contradicts"):
        points("gorla-2008", ratio=9)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.slow
def test_a_written_table_reads_back_with_nothing_lost(run, tmp_path, suffix):
    for table in (points(run), points("gorla-2008")):
        table["note"] = '=1+1, "Müller"; -2'
        write_points(table, tmp_path / f"points{suffix}")
        again = points(tmp_path / f"points{suffix}")
        pd.testing.assert_frame_equal(without_facts(again), without_facts(table), rtol=1e-14)
        assert again.attrs["gearbox"] == table.attrs["gearbox"]
        assert again.attrs.get("citation") == table.attrs.get("citation")
        pd.testing.assert_frame_equal(without_facts(points(table)), without_facts(table))


def test_users_text_is_no_formula_in_a_spreadsheet(tmp_path):
    table = points_table([{"source": "=1+1", "note": "@SUM(A1)\x07"}])
    write_points(table, tmp_path / "points.xlsx")
    write_points(table, tmp_path / "points.csv")
    cell = openpyxl.load_workbook(tmp_path / "points.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert pd.read_csv(tmp_path / "points.csv")["source"][0] == "'=1+1"


@pytest.mark.slow
def test_stored_points_table_of_format_1(samples, tmp_path):
    found = points(samples / "points-1.csv")
    assert found["efficiency"].tolist()[:2] == [0.8, 0.85]
    assert found["steady"].tolist() == [True, False, pd.NA]
    assert found["simulated"].all()
    assert "ratio = 10" in found.attrs["gearbox"]

    resaved = tmp_path / "resaved.csv"
    pd.read_csv(samples / "points-1.csv").to_csv(resaved, sep=";", decimal=",", index=False)
    pd.testing.assert_frame_equal(without_facts(points(resaved)), without_facts(found))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("points 1", "points 2", "upgrade"), (",16.0,", ",12.0,", "line 2.*if you edited")],
)
def test_a_later_or_edited_table_is_refused(samples, tmp_path, old, new, message):
    text = (samples / "points-1.csv").read_text("utf-8")
    (tmp_path / "points.csv").write_text(text.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=message):
        points(tmp_path / "points.csv")


@pytest.mark.slow
def test_stored_mapping_of_format_1_and_flags_over_it(cli, samples, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("a,n,Iq,cell\n" + "".join(f"{t}00,900,4000,-10\n" for t in range(99)), "utf-8")
    command = ("points", log, "--mapping", samples / "mapping-1.toml", "--json")
    outcome = cli(*command)
    (point,) = outcome.json
    assert (point["speed_rpm"], point["steady"], point["start_s"]) == (900, None, 1)
    assert point["efficiency"] == pytest.approx(13.55818 / 20)
    assert "torque_in = column 3 'Iq', in mA × 0.5 Nm/A" in outcome.err
    assert cli(*command, "--unit", "torque_out=Nm").json[0]["efficiency"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--column", "torque=1"], "did you mean 'torque_in'"),
        (["--column", "torque_in"], "write a role"),
        (["--column", "torque_in=M"], "no column is named 'M'"),
        (["--unit", "torque_in=rpm"], "no unit of torque"),
        (["--scale", "torque_in=0"], "scale of 0"),
        (["--scale", "torque_in=1e300"], "check the exponent"),
        (["--window", "10"], "not a window"),
        (["--ratio", "0"], "ratio"),
        (["-o", "points.pdf"], ".csv or .xlsx"),
        (["-o", "table.csv"], "also an input"),
        (["missing.csv"], "no such file"),
    ],
)
def test_bad_flags_exit_2(cli, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "table.csv").write_text(TABLE.format(2, 16), "utf-8")
    outcome = cli("points", "table.csv", "--ratio", 10, *flags)
    assert outcome.code == 2
    assert message in outcome.err


@pytest.mark.slow
def test_simulated_points_say_so(cli, samples):
    assert "SIMULATED" in cli("points", samples / "points-1.csv").out
    mixed = cli("points", "gorla-2008", samples / "points-1.csv", "--gearbox", "gorla-2008")
    assert mixed.out.count("(simulated)") == 3


@pytest.mark.parametrize(("name", "read"), [("a.csv", pd.read_csv), ("a.parquet", pd.read_parquet)])
@pytest.mark.slow
def test_export_holds_every_sample_once(cli, run, tmp_path, monkeypatch, name, read):
    monkeypatch.setattr(run_export, "_ROWS", 97)
    rows = cli("export", tmp_path, "-o", tmp_path / name, "--json").json["rows"]
    table, recorded = read(tmp_path / name), read_run(run)
    assert len(table) == rows
    assert table["time [s]"].is_monotonic_increasing
    assert (table["simulated"] == recorded.simulated).all()
    for channel in (one for one in recorded.channels if one.role):
        ((times, values),) = recorded.blocks(channel)
        written = table.set_index("time [s]")[f"{channel.name} [{channel.unit}]"].dropna()
        assert written.index.to_numpy() == pytest.approx(times)
        assert written.to_numpy() == pytest.approx(
            values - (channel.tare.value if channel.tare else 0)
        )


@pytest.mark.slow
def test_points_are_listed_with_their_conditions_in_the_order_measured(cli, simulated_bench):
    simulated_bench.plan.write_text(
        'tare = "1 s"\nramp = "2 s"\naverage = "2 s"\n[grid]\nduration = "3 s"\n'
        'speed = ["900 rpm"]\ntorque_out = ["10 N*m", "20 N*m"]\n[endurance]\nspeed = "900 rpm"\n'
        'torque_out = "20 N*m"\nduration = "10 s"\ncheck_every = "10 s"'
    )
    simulated_bench.campaign().run()
    heading, *rows = (
        line.split() for line in cli("points", simulated_bench.out).out.splitlines()[1:]
    )
    assert [row[heading.index("check")] for row in rows] == ["0", "0", "1", "1"]
