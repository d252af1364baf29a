"""From a journal to a run file. Ending a point and recovering from a crash both come here.

The journal's first record is {"attrs", "settings", "streams"}, where a stream is {"name", "attrs",
"channels": {name: attrs}}. Later records hold more "attrs", more attrs of "channels", an "event"
[time, kind, text] or a "gap" [start, end, stream, reason].
"""

import os
import subprocess
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from cyclobench.data.errors import InputError
from cyclobench.data.journal import Record, Rows, read_journal

_BATCH = 1 << 19  # values gathered for each write
_UNFINISHED = {"outcome": "interrupted", "reason": "the program ended before the point did"}


def convert_apart(journal: Path) -> Path | None:
    """`convert` in a process of its own, because HDF5 can crash on a full disk."""
    done = subprocess.run(
        [sys.executable, "-P", "-m", __name__, os.fspath(journal.absolute())],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        # Out of reach of the Ctrl-C that stops the rig.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    if done.returncode:
        _partial(journal).unlink(missing_ok=True)
        why = done.stdout.strip() or (done.stderr.strip() or "HDF5 crashed").splitlines()[-1]
        raise InputError(
            f"{journal}: not converted ({why}). Its data is kept: make room on the disk if it is "
            f"full, then run: cyclobench recover {journal.parent}"
        )
    run = journal.with_suffix(".h5")
    return run if run.exists() else None


def convert(journal: Path) -> None:
    """Writes the run file, reads it back, and only then drops the journal."""
    # A converter can outlive a killed campaign, and meet the one that `recover` starts.
    with FileLock(journal.with_name(".conversion.lock")):
        if not journal.exists():
            return
        records, sizes = _survey(journal)
        if not records and not sizes:
            journal.unlink()  # cut before its first record, so it holds nothing
            return
        if not records or "streams" not in records[0]:
            raise InputError("its first record is damaged")
        run = journal.with_suffix(".h5")
        if not run.exists():
            _write(_partial(journal), journal, records, sizes)
            with _partial(journal).open("rb+") as file:
                os.fsync(file.fileno())
            _partial(journal).rename(run)
            sync_folder(run.parent)
        if not _matches(run, journal, records[0], sizes):
            raise InputError(f"{run.name} exists with other data; move that file away")
        if any("damaged" in record for record in records):
            journal.rename(journal.with_suffix(".damaged"))
        else:
            journal.unlink()


def sync_folder(folder: Path) -> None:
    """Makes a new name survive a power cut. Windows neither needs nor allows this."""
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError:
            pass  # some network file systems refuse
        finally:
            os.close(descriptor)


def _partial(journal: Path) -> Path:
    return journal.with_suffix(".partial")


def _survey(journal: Path) -> tuple[list[Record], Counter[int]]:
    records: list[Record] = []
    sizes: Counter[int] = Counter()
    for frame in read_journal(journal):
        if isinstance(frame, dict):
            records.append(frame)
        else:
            sizes[frame[0]] += frame[1].size
    return records, sizes


def _columns(journal: Path, header: Record) -> Iterator[tuple[str, slice, Any]]:
    """The samples in large pieces: the dataset, the rows and their values."""
    done: Counter[int] = Counter()
    for number, flat in _batches(journal):
        stream = header["streams"][number]
        names = ["time", *stream["channels"]]
        columns = flat.reshape(-1, len(names)).T.copy()
        rows = slice(done[number], done[number] + columns.shape[1])
        done[number] = rows.stop
        for name, column in zip(names, columns, strict=True):
            yield f"streams/{stream['name']}/{name}", rows, column


def _batches(journal: Path) -> Iterator[Rows]:
    waiting = defaultdict(list)
    sizes: Counter[int] = Counter()
    for frame in read_journal(journal):
        if isinstance(frame, tuple):
            number, flat = frame
            waiting[number].append(flat)
            sizes[number] += flat.size + 16  # an array costs memory too
            if sizes[number] > _BATCH:
                del sizes[number]
                yield number, np.concatenate(waiting.pop(number))
    for number, parts in waiting.items():
        yield number, np.concatenate(parts)


def _write(path: Path, journal: Path, records: list[Record], sizes: Counter[int]) -> None:
    import h5py

    from cyclobench.data.runfile import FORMAT, FORMAT_VERSION

    header = records[0]
    text = h5py.string_dtype()
    with h5py.File(path, "w") as file:
        file.attrs.update({"format": FORMAT, "format_version": FORMAT_VERSION, **_UNFINISHED})
        for name, content in header["settings"].items():
            file[f"settings/{name}"] = content
        datasets = {}
        for number, stream in enumerate(header["streams"]):
            group = file.create_group(f"streams/{stream['name']}", track_order=True)
            group.attrs.update(stream["attrs"])
            rows = sizes[number] // (1 + len(stream["channels"]))
            for name, attrs in {"time": {"unit": "s"}, **stream["channels"]}.items():
                datasets[name] = group.create_dataset(name, (rows,), "<f8")
                datasets[name].attrs.update(attrs)
        events, gaps = [], []
        for record in records:
            file.attrs.update(record.get("attrs", {}))
            for name, attrs in record.get("channels", {}).items():
                datasets[name].attrs.update(attrs)
            if "event" in record:
                events.append(tuple(record["event"]))
            if "gap" in record:
                gaps.append(tuple(record["gap"]))
            if "damaged" in record:
                gaps.append((np.nan, np.nan, "", f"{record['damaged']} damaged bytes of journal"))
        file["events"] = np.array(events, [("time_s", "f8"), ("kind", text), ("text", text)])
        file["gaps"] = np.array(
            gaps, [("start_s", "f8"), ("end_s", "f8"), ("stream", text), ("reason", text)]
        )
        for name, where, values in _columns(journal, header):
            file[name][where] = values


def _matches(run: Path, journal: Path, header: Record, sizes: Counter[int]) -> bool:
    import h5py

    with h5py.File(run, "r") as file:
        stored = sum(data.size for stream in file["streams"].values() for data in stream.values())
        return (
            file.attrs["session"] == header["attrs"]["session"]
            and stored == sizes.total()
            and all(
                np.array_equal(file[name][rows].view("<u8"), values.view("<u8"))  # NaNs too
                for name, rows, values in _columns(journal, header)
            )
        )


if __name__ == "__main__":
    try:
        convert(Path(sys.argv[1]))
    except (InputError, OSError) as error:
        os.write(1, str(error).encode(errors="replace"))  # a code page may lack a path's letters
        os._exit(1)  # HDF5's own clean-up is what crashes
