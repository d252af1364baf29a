"""The precision tests' files and intervals."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from cyclobench import InputError
from cyclobench.calibration.precision.result import KINDS, half_width, load_result

SAMPLES = Path(__file__).parents[2] / "samples"
STARTS = SAMPLES / "breakaway-1.json"


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_result_opens_whole(kind, tmp_path):
    stored = json.loads((SAMPLES / f"{kind}-1.json").read_text(encoding="utf-8"))
    result = load_result(SAMPLES / f"{kind}-1.json")
    result.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text(encoding="utf-8"))
    assert again | {"software": ""} == stored | {"software": ""}
    assert result.kind == kind and result.figures[0].text in repr(result)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"format_version": 2}, "upgrade"),
        ({"format": "other"}, "not a whole result"),
        ({"kind": "other"}, "damaged"),
        ({"curve": {}}, "damaged"),
        ({"figures": [{"label": "x"}]}, "damaged"),
        ({"ratio": "many"}, "damaged"),
        ({"gearbox": 3}, "damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(change, said, tmp_path):
    path = tmp_path / "starts.json"
    path.write_text(json.dumps(json.loads(STARTS.read_bytes()) | change))
    with pytest.raises(InputError, match=f"starts.json: .*{said}"):
        load_result(path)


def test_only_a_result_of_the_same_kind_is_replaced(tmp_path):
    result, path = load_result(STARTS), tmp_path / "kept.json"
    for other in ("calibration-1.json", "hysteresis-1.json"):
        path.write_bytes(kept := (SAMPLES / other).read_bytes())
        with pytest.raises(InputError, match="choose another name"):
            result.save(path)
        assert path.read_bytes() == kept
    path.write_bytes(STARTS.read_bytes())
    result.save(path)


def test_the_half_width_is_students_with_the_other_parts():
    assert half_width([1, 2, 3]) == pytest.approx(4.303 / math.sqrt(3), rel=1e-3)
    assert half_width([1], 0.3, 0.4, math.nan) == pytest.approx(0.98)
    assert math.isnan(half_width([1]))
    rng = np.random.default_rng(0)
    means = rng.normal(size=(2000, 3)) + 0.5 * rng.normal(size=(2000, 1))
    assert 0.94 < np.mean([abs(row.mean()) < half_width(row, 0.5) for row in means]) < 0.985


def test_a_calibration_does_not_replace_a_result(cli, samples, tmp_path):
    before = (samples / "hysteresis-1.json").read_bytes()
    (path := tmp_path / "loop.json").write_bytes(before)
    assert cli("fit", "gorla-2008", "-o", path).code == 2
    assert path.read_bytes() == before
