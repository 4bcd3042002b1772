"""Lists what users can rely on, a fact a line, for whichever release is on the path.

To record a release: `python tests/support/interface.py REFERENCE_DATA > interface-VERSION.txt`.
"""

import dataclasses
import inspect
import json
import sys
import tempfile
import urllib.request
from pathlib import Path

import click

import semipfl.errors
import semipfl_client
from semipfl.methods import find_method, method_names
from semipfl.wire.v1 import coordinator_pb2
from semipfl_cli.main import cli
from semipfl_server.bootstrap import RunRequest
from semipfl_server.coordinator import running_coordinator
from semipfl_server.settings import ServerSettings

_MODEL_MEMBERS = (
    *("load", "predict", "predict_file", "probabilities"),
    *("encode", "decode", "reconstruction_error"),
)


def facts(reference):
    request = RunRequest(str(reference), method="server-only")
    with tempfile.TemporaryDirectory() as state:
        settings = ServerSettings(state=Path(state), listen="127.0.0.1:0", admin="127.0.0.1:0")
        with running_coordinator(settings, request) as coordinator:
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            token = {"Authorization": f"Bearer {coordinator.admin_token}"}
            url = f"{coordinator.admin_url}/openapi.json"
            with direct.open(urllib.request.Request(url, headers=token)) as response:
                openapi = json.load(response)
            task = type(coordinator.scheduler.run.method.task)
    found = {*_help(cli, "semipfl"), *_openapi(openapi), *_python(), *_grpc()}
    found.update(f"task {name}" for name in task.model_fields)
    for name in method_names():
        found.add(f"method {name}")
        schema = find_method(name).settings_model.model_json_schema()
        for key, value in schema["properties"].items():
            found.add(f"setting {name} {key}")
            found.update(f"choice {name} {key} {choice}" for choice in choices(value))
    return found


def choices(schema):
    own = [schema["const"]] if "const" in schema else schema.get("enum", [])
    return own + [choice for part in schema.get("anyOf", []) for choice in choices(part)]


def _help(command, path):
    context = click.Context(command)
    yield f"help {path}"
    for parameter in command.params:
        for flag in (*parameter.opts, *parameter.secondary_opts):
            yield f"help {path} {flag}"
            for choice in getattr(parameter.type, "choices", ()):
                yield f"help {path} {flag} {choice}"
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from _help(command.get_command(context, name), f"{path} {name}")


def _openapi(document):
    for path, operations in document["paths"].items():
        for verb, operation in operations.items():
            yield f"route {verb} {path}"
            for parameter in operation.get("parameters", ()):
                yield f"route {verb} {path} {parameter['name']}"
                for choice in choices(parameter["schema"]):
                    yield f"route {verb} {path} {parameter['name']} {choice}"
    for name, schema in document["components"]["schemas"].items():
        if "ValidationError" not in name:  # FastAPI's own
            yield from (f"schema {name} {key}" for key in schema.get("properties", ()))


def _python():
    for name, value in vars(semipfl.errors).items():
        if inspect.isclass(value):
            yield f"python semipfl.errors.{name}"
    for position, field in enumerate(dataclasses.fields(semipfl_client.Prediction)):
        yield f"python Prediction {position} {field.name}"
    for name in _MODEL_MEMBERS:
        if member := getattr(semipfl_client.DeviceModel, name, None):
            for position, argument in enumerate(inspect.signature(member).parameters.values()):
                place = position if argument.kind < argument.VAR_POSITIONAL else "keyword"
                yield f"python DeviceModel.{name} {place} {argument.name}"


def _grpc():
    for message in coordinator_pb2.DESCRIPTOR.message_types_by_name.values():
        for field in message.fields:
            yield f"grpc {field.full_name} number {field.number} type {field.type}"
    for service in coordinator_pb2.DESCRIPTOR.services_by_name.values():
        yield from (f"grpc {call.full_name}" for call in service.methods)


if __name__ == "__main__":
    print("\n".join(sorted(facts(sys.argv[1]))))
