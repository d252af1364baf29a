import shutil
import subprocess
import sys
from datetime import datetime

import pytest

from cyclobench.data.errors import InputError
from cyclobench.data.runfile import read_run
from cyclobench.rigs.config.plan import Plan, step_of


def test_format_1_is_a_plain_forward_point_with_a_clock_time_and_a_key(samples):
    run = read_run(samples / "run-1.h5")
    assert (run.stage, run.repeat, run.back_driven, run.running) == ("point", 1, False, None)
    assert run.clock_time(run.events[0][0]) == datetime.fromisoformat(run.started)
    assert step_of(run).key in [step.key for step in Plan(run.path, run.plan).steps(10)]


def test_format_2_keeps_the_signs_of_a_reversed_and_back_driven_point(samples):
    run = read_run(samples / "run-2.h5")
    assert (run.back_driven, run.outcome, run.steady, run.duration_set) == (True, "held", None, 8)
    assert run.speed_set == pytest.approx(-104.72, abs=0.01)
    ((_, torque),) = run.blocks(run.with_role("torque_out")[0], *run.window)
    assert torque.mean() == pytest.approx(30, abs=1)


@pytest.mark.slow
def test_a_file_that_another_program_holds_is_said_to_be_so(samples, tmp_path):
    path = shutil.copy(samples / "run-1.h5", tmp_path)
    holder = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", holder, path], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(InputError, match="open in another program"):
            read_run(path)
        other.communicate(b"\n")
