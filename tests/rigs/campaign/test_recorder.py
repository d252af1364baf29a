"""The journal's thread on a slow or dead disk."""

import threading
import time

import numpy as np
import pytest

from cyclobench.data.journal import Journal
from cyclobench.rigs.campaign.storage import recorder


@pytest.mark.slow
def test_a_slow_sync_does_not_hold_up_the_writes(tmp_path, monkeypatch):
    syncs = []
    monkeypatch.setattr(recorder, "_SYNC_EVERY", 0.2)
    monkeypatch.setattr(recorder, "convert_apart", lambda path: path)
    monkeypatch.setattr(Journal, "sync", lambda self: (syncs.append(1), time.sleep(0.25)))
    writer = recorder.Recorder(tmp_path)
    writer.begin(tmp_path / "a.journal", {})
    time.sleep(0.3)
    for _ in range(50):
        writer.rows(0, np.ones((1, 2)))
    assert writer.close(lambda: False) == []
    assert len(syncs) < 10


def test_waiting_for_a_dead_disk_can_be_given_up(tmp_path, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(Journal, "record", lambda *_: released.wait())
    writer = recorder.Recorder(tmp_path)
    writer.begin(tmp_path / "a.journal", {})
    assert "cyclobench recover" in writer.close(lambda: True)[0]
    released.set()
