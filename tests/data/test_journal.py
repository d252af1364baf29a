import shutil
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cyclobench.data import conversion
from cyclobench.data.conversion import convert
from cyclobench.data.errors import InputError
from cyclobench.data.journal import Journal, crc32, read_journal
from cyclobench.data.runfile import read_run

HEADER = {
    "attrs": {"session": "s"},
    "settings": {"rig": "η"},
    "streams": [{"name": "fast", "attrs": {}, "channels": {"x": {"unit": "V"}}}],
}
ROWS = np.column_stack([np.arange(12.0), np.arange(12.0) ** 2 + 1])


def write(path, blocks):
    """Gives the file's size after the header and after each block."""
    journal = Journal(path)
    journal.record(HEADER)
    sizes = [path.stat().st_size]
    for block in blocks:
        journal.rows(0, block)
        sizes.append(path.stat().st_size)
    journal.close()
    return sizes


def stored(path):
    with h5py.File(path) as file:
        return np.column_stack([file["streams/fast/time"], file["streams/fast/x"]])


@pytest.mark.slow
def test_a_journal_cut_at_any_byte_gives_exactly_its_whole_blocks(tmp_path):
    sizes = write(tmp_path / "whole", np.split(ROWS, 4))
    whole = (tmp_path / "whole").read_bytes()
    for cut in range(len(whole) + 1):
        journal = tmp_path / f"{cut}.journal"
        journal.write_bytes(whole[:cut])
        convert(journal)
        assert not journal.exists()
        if cut < sizes[0]:
            assert not journal.with_suffix(".h5").exists()
        else:
            blocks = sum(size <= cut for size in sizes[1:])
            assert np.array_equal(stored(journal.with_suffix(".h5")), ROWS[: 3 * blocks])


def test_zeros_left_by_a_power_cut_are_not_samples(tmp_path):
    journal = tmp_path / "a.journal"
    write(journal, [ROWS])
    journal.write_bytes(journal.read_bytes() + bytes(4096))
    convert(journal)
    assert np.array_equal(stored(tmp_path / "a.h5"), ROWS)


def test_damage_in_the_middle_loses_one_block_is_a_gap_and_keeps_the_journal(tmp_path):
    journal = tmp_path / "a.journal"
    sizes = write(journal, np.split(ROWS, 4))
    raw = bytearray(journal.read_bytes())
    raw[sizes[1] + 20] ^= 1
    journal.write_bytes(raw)
    convert(journal)
    assert np.array_equal(stored(tmp_path / "a.h5"), np.delete(ROWS, [3, 4, 5], axis=0))
    with h5py.File(tmp_path / "a.h5") as file:
        assert b"damaged" in file["gaps"][0]["reason"]
    assert (tmp_path / "a.damaged").read_bytes() == raw


def test_a_crash_after_the_rename_is_finished_but_another_run_is_never_replaced(tmp_path):
    journal = tmp_path / "a.journal"
    for _ in range(2):
        write(journal, [ROWS])
        convert(journal)
        assert not journal.exists()
    write(journal, [ROWS + 1])
    with pytest.raises(InputError, match="other data"):
        convert(journal)
    assert journal.exists()
    assert np.array_equal(stored(tmp_path / "a.h5"), ROWS)


@given(st.lists(st.lists(st.tuples(st.floats(), st.floats()), min_size=1, max_size=9), max_size=5))
def test_any_samples_come_back_bit_for_bit(tmp_path_factory, blocks):
    path = tmp_path_factory.mktemp("journal") / "a"
    write(path, map(np.array, blocks))
    header, *frames = read_journal(path)
    assert header == HEADER
    assert [flat.tobytes() for _, flat in frames] == [np.array(b).tobytes() for b in blocks]


def test_another_file_with_the_suffix_is_left_alone(tmp_path, cli):
    (tmp_path / "notes.journal").write_text("Monday: changed the grease")
    done = cli("recover", tmp_path)
    assert done.code == 2
    assert "not a journal" in done.err
    assert (tmp_path / "notes.journal").exists()


def test_the_converters_reason_survives_a_narrow_code_page(tmp_path, cli, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")  # as for a pipe on Windows
    (tmp_path / "стенд.journal").write_text("Monday: changed the grease")
    assert "стенд.journal: not a journal" in cli("recover", tmp_path).err


@pytest.mark.slow
def test_format_1_of_the_journal_and_the_run_file_still_open(samples, tmp_path, cli):
    shutil.copy(samples / "run-1.journal", tmp_path)
    assert cli("recover", tmp_path, "--json").json[0]["outcome"] == "steady"
    for path in (tmp_path / "run-1.h5", samples / "run-1.h5"):
        run = read_run(path)
        assert (run.simulated, run.torque_set, run.torque_at) == (True, 3.0, "input")
        assert run.with_role("torque_in")[0].closing_tare is not None
        (point,) = cli("points", path, "--json").json
        assert point["steady"]
        assert point["speed_rpm"] == pytest.approx(1000, abs=2)
        assert point["torque_in_nm"] == pytest.approx(3, abs=0.02)


def test_a_newer_run_file_asks_for_an_upgrade(samples, tmp_path):
    path = shutil.copy(samples / "run-1.h5", tmp_path / "new.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="upgrade"):
        read_run(path)


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(1, 20)), max_size=12))
@pytest.mark.slow
def test_streams_of_any_length_around_a_chunk_convert_bit_for_bit(tmp_path_factory, blocks):
    path = tmp_path_factory.mktemp("journal") / "a.journal"
    slow = {"name": "slow", "attrs": {}, "channels": {"z": {}, "y": {}}}
    journal, written = Journal(path), [np.empty((0, 2)), np.empty((0, 3))]
    journal.record(HEADER | {"streams": [*HEADER["streams"], slow]})
    for seed, (stream, rows) in enumerate(blocks):
        noise = np.random.default_rng(seed).bytes(8 * rows * (2 + stream))  # NaNs of every kind
        journal.rows(stream, block := np.frombuffer(noise).reshape(rows, -1))
        written[stream] = np.vstack([written[stream], block])
    journal.close()
    with mock.patch.object(conversion, "_CHUNK", 8):
        convert(path)
    with h5py.File(path.with_suffix(".h5")) as file:
        assert list(file["streams/slow"]) == ["time", "z", "y"]
        for name, rows in zip(("fast", "slow"), written, strict=True):
            assert np.column_stack(list(file["streams"][name].values())).tobytes() == rows.tobytes()


def test_a_run_file_that_reads_back_wrong_keeps_its_journal(tmp_path, monkeypatch):
    def spoil(file, contents):
        file["streams/fast/x"][5] += 1e-9

    monkeypatch.setattr(conversion, "_write_records", spoil)
    write(tmp_path / "a.journal", [ROWS])
    with pytest.raises(InputError, match="did not read back"):
        convert(tmp_path / "a.journal")
    assert (tmp_path / "a.journal").exists()
    assert not (tmp_path / "a.h5").exists()


@pytest.mark.slow
def test_a_run_file_that_is_open_in_another_program_is_named_as_such(samples, tmp_path, cli):
    journal = Path(shutil.copy(samples / "run-1.journal", tmp_path))
    convert(journal)
    shutil.copy(samples / "run-1.journal", tmp_path)
    with h5py.File(journal.with_suffix(".h5"), "r+"):  # the converter is another process
        assert "run-1.h5 is open in another program" in cli("recover", tmp_path).err
    assert cli("recover", tmp_path).code == 0


def test_the_checksum_is_the_one_that_the_format_names():
    assert crc32(b"123456789") == 0xCBF43926  # the check value of CRC-32
