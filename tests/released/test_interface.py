"""Nothing that the first release offered disappears, and what is added says when it came."""

from pathlib import Path

import pytest

from semipfl.core.protocol import FIRST_PROTOCOL, PROTOCOL, added_fields
from semipfl.core.task import TaskSpec
from semipfl.methods import find_method, make_method, method_names
from semipfl.preprocessing.reference_task import make_task
from semipfl_client import DeviceModel
from support.edge import enrolled_state
from support.interface import choices, facts
from support.synthetic import synthetic_dataset

RECORDED = set(Path(__file__).with_name("interface-0.1.0.txt").read_text().splitlines())


def test_every_flag_route_field_and_public_name_is_still_there(fleet):
    assert {"help", "route", "schema", "python", "grpc"} <= {fact.split()[0] for fact in RECORDED}
    assert sorted(RECORDED - facts(fleet.reference)) == []


def test_a_model_keeps_its_public_attributes(tmp_path):
    model = DeviceModel.load(enrolled_state(tmp_path / "state"))
    for name in ("classes", "channels", "units", "rate_hz", "window"):
        assert getattr(model, name)


def assert_additions_are_declared(model, prefix):
    later = {name for name in model.model_fields if f"{prefix} {name}" not in RECORDED}
    declared = added_fields(model)
    assert later == set(declared), "mark each new field, and no other, with core.protocol.Added"
    for name, mark in declared.items():
        assert FIRST_PROTOCOL < mark.protocol <= PROTOCOL
        assert not model.model_fields[name].is_required()


def test_new_task_fields_are_declared():
    assert_additions_are_declared(TaskSpec, "task")


@pytest.mark.parametrize("name", method_names())
def test_new_methods_settings_and_choices_are_declared(name):
    method = find_method(name)
    if f"method {name}" not in RECORDED:
        assert method.added_in > FIRST_PROTOCOL
        return
    model = method.settings_model
    assert_additions_are_declared(model, f"setting {name}")
    task = make_task(synthetic_dataset(["a", "b"]))
    assert make_method(name, task).min_protocol() == FIRST_PROTOCOL
    for key, schema in model.model_json_schema()["properties"].items():
        for choice in choices(schema):
            if (
                f"setting {name} {key}" in RECORDED
                and f"choice {name} {key} {choice}" not in RECORDED
            ):
                assert make_method(name, task, {key: choice}).min_protocol() > FIRST_PROTOCOL
