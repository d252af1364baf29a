"""The schemas that `init` writes, judged by the jsonschema library."""

import json
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft4Validator, Draft7Validator

from cyclobench.daq import registry
from cyclobench.data.gearbox import Gearbox
from cyclobench.data.runfile import read_run
from cyclobench.rigs.config import schema
from cyclobench.rigs.config.plan_file import PlanFile
from cyclobench.rigs.config.rig_file import RigFile
from cyclobench.rigs.config.starter import RIGS, init

ROOT = Path(__file__).parents[3]
MODELS = {"rig": RigFile, "plan": PlanFile, "gearbox": Gearbox}


def errors(kind, text, whole=True):
    """Both drafts must agree. A part of a file may lack tables and keys at its top."""
    rules, table = json.loads(schema.schema_text(MODELS[kind])), tomllib.loads(text)
    if not whole:
        rules.pop("required", None)
    old, new = (
        [error.message for error in draft(rules).iter_errors(table)]
        for draft in (Draft4Validator, Draft7Validator)
    )
    assert bool(old) == bool(new)
    return new


def kind_of(text):
    keys = set(tomllib.loads(text)) - {"format", "name"}
    fields = {kind: {f.alias or n for n, f in m.model_fields.items()} for kind, m in MODELS.items()}
    if keys != {"ratio"}:  # a mapping file has that too
        return next((kind for kind in MODELS if 2 * len(keys & fields[kind]) > len(keys)), None)
    return None


@pytest.mark.parametrize("rig", RIGS)
def test_each_starter_names_its_schema_and_obeys_it(tmp_path, rig):
    for path in init(tmp_path, rig):
        text = path.read_text(encoding="utf-8")
        assert text.startswith(f"#:schema ./{path.stem}.schema.json\n\n")
        written = (tmp_path / f"{path.stem}.schema.json").read_text(encoding="utf-8")
        assert written == schema.schema_text(MODELS[path.stem])
        assert errors(path.stem, text) == []


@pytest.mark.parametrize("kind", MODELS)
def test_a_schema_is_valid_in_both_drafts_and_describes_every_key(kind):
    def keys(node):
        if isinstance(node, dict):
            yield from node.get("properties", {}).items()
        for child in node.values() if isinstance(node, dict) else node:
            if isinstance(child, dict | list):
                yield from keys(child)

    rules = json.loads(schema.schema_text(MODELS[kind]))
    Draft4Validator.check_schema(rules)
    Draft7Validator.check_schema(rules)
    for key, rule in keys(rules):
        assert not rule.get("description", "Text").startswith("Text with"), key
        assert {"type", "anyOf"} & set(rule), key
        assert "default" not in rule or Draft7Validator(rule).is_valid(rule["default"]), key


def test_every_shipped_and_stored_file_obeys_its_schema(samples):
    folders = ("tests/samples", "tests/cases", "examples", "docs")
    texts = [p.read_text(encoding="utf-8") for f in folders for p in (ROOT / f).rglob("*.toml")]
    for run in map(read_run, samples.glob("run-*.h5")):
        texts += [run.rig, run.plan, run.gearbox]
    known = [(kind, text) for text in texts if (kind := kind_of(text))]
    assert len(known) >= 14
    for kind, text in known:
        assert errors(kind, text) == [], text


def test_every_example_in_the_manual_obeys_its_schema():
    pages = (page.read_text(encoding="utf-8") for page in (ROOT / "docs").rglob("*.md"))
    texts = [text for page in pages for text in re.findall(r"(?s)```toml\n(.*?)```", page)]
    known = [(kind, text) for text in texts if (kind := kind_of(text))]
    assert len(known) >= 10
    for kind, text in known:
        assert errors(kind, text, whole=False) == [], text


@pytest.mark.parametrize(
    ("rig", "kind", "old", "new"),
    [
        ("simulated", "rig", "full_scale", "fullscale"),
        ("simulated", "rig", "[limits]", "[limit]"),
        ("simulated", "rig", '"2500 rpm"', "2500"),
        ("simulated", "rig", '"2500 rpm"', '"2.5e3"'),
        ("simulated", "rig", 'role = "temperature"', 'role = "temp"'),
        ("simulated", "rig", 'driver = "simulated"', 'driver = "simulator"'),
        ("simulated", "rig", 'driver = "simulated"', 'driver = "ni"'),  # another driver's keys
        ("simulated", "rig", "seed = 1", "seed = -1"),
        ("ni", "rig", "pulses_per_rev = 1024", "pulses = 1024"),
        ("ni", "rig", '"2 mV/V"', "2"),
        ("ni", "rig", '["30 kHz", "-100 N*m"]', '["30 kHz"]'),
        ("serial", "rig", "baud = 9600", 'baud = "fast"'),
        ("serial", "rig", 'map = "dyn-200"', "map = 200"),
        ("can", "rig", "bitrate = 500000\n", ""),
        ("can", "rig", "pole_pairs", "polepairs"),
        ("ni", "plan", "tolerance =", "tolerence ="),
        ("ni", "plan", 'order = "listed"', "order = true"),
        ("ni", "gearbox", "rollers = 10", "rollers = 10.5"),
        ("ni", "gearbox", 'eccentricity = "1 mm"', "eccentricity = 1"),
        ("ni", "gearbox", "discs =", "disks ="),
    ],
)
def test_a_mistake_is_flagged(tmp_path, rig, kind, old, new):
    init(tmp_path, rig)
    text = (tmp_path / f"{kind}.toml").read_text(encoding="utf-8")
    assert old in text
    assert errors(kind, text.replace(old, new, 1))


@pytest.mark.parametrize(
    "text",
    [
        '[devices.a]\ndriver = "modbus"\nmap = "dyn-200"\nhost = "plc"',
        '[devices.a]\ndriver = "modbus"\nmap = "dyn-200"\nhost = "plc"\nport = 502',
        '[limits]\nspeed = "2500 1/min"\ntorque_in = "8,5Nm"\ntorque_out = "7e1 N·m"',
        '[simulation]\nambient = "−5°C"\nload_loss = "6%"',
    ],
)
def test_other_spellings_that_cyclobench_takes_are_not_flagged(text):
    assert errors("rig", text, whole=False) == []


def test_a_driver_that_does_not_load_may_have_any_keys(monkeypatch):
    monkeypatch.setattr(registry, "driver", lambda name: 1 / 0)
    table = json.loads(schema.schema_text.__wrapped__(RigFile))["properties"]["devices"]
    assert Draft7Validator(table).is_valid({"daq": {"driver": "ni", "anything": 1}})


def test_init_overwrites_nothing(cli, tmp_path):
    own = tmp_path / "plan.schema.json"
    own.write_text("mine")
    assert ".schema.json" in cli("init", tmp_path).out
    assert own.read_text() == "mine"
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert len(before) == 6
    assert cli("init", tmp_path, "--rig", "ni").code == 2
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
