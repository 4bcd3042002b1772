"""The compose file, the manifests and the board's files, against their schemas and our flags."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import click
import kubernetes_validate
import pytest
import yaml

from semipfl_cli.main import cli

ROOT = Path(__file__).parents[2]
BOARD = ROOT / "deploy" / "board"
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
OWN_DATA = yaml.safe_load((ROOT / "deploy" / "compose.own-data.yml").read_text())["services"]


def manifests():
    folder = ROOT / "deploy" / "kubernetes"
    names = yaml.safe_load((folder / "kustomization.yaml").read_text())["resources"]
    return [each for name in names for each in yaml.safe_load_all((folder / name).read_text())]


def command(name):
    return cli.get_command(click.Context(cli), name)


def unknown_variables(command_name, variables):
    ours = {name for name in variables if name.startswith("SEMIPFL_")}
    return ours - {option.envvar for option in command(command_name).params}


@pytest.mark.parametrize(("service", "name"), [("coordinator", "server"), ("client", "client")])
def test_compose_sets_only_flags_that_exist(service, name):
    variables = SERVICES[service]["environment"] | OWN_DATA[service]["environment"]
    assert not unknown_variables(name, variables)


def test_clients_share_only_the_invite_with_the_other_services():
    def sources(*services):
        return {mount.split(":")[0] for name in services for mount in SERVICES[name]["volumes"]}

    assert sources("client") & sources("coordinator", "database") == {"invite"}
    assert not set(SERVICES["client"]["networks"]) & set(SERVICES["database"]["networks"])


def test_the_admin_port_is_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert [port.split(":")[0] for port in ports if port.endswith(":8080")] == ["127.0.0.1"]


@pytest.mark.parametrize(
    "manifest", manifests(), ids=lambda each: f"{each['kind']}/{each['metadata']['name']}"
)
def test_a_manifest_fits_the_kubernetes_schema(manifest):
    assert kubernetes_validate.validate(manifest, "1.33", strict=True) == "1.33"
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate({**manifest, "spec": {"misspelt": 1}}, "1.33", strict=True)


def test_manifests_agree_with_each_other_and_with_the_flags():
    pods = {
        each["spec"]["template"]["metadata"]["labels"]["app"]: each["spec"]["template"]["spec"]
        for each in manifests()
        if each["kind"] == "StatefulSet"
    }
    for service in (each["spec"] for each in manifests() if each["kind"] == "Service"):
        (container,) = pods[service["selector"]["app"]]["containers"]
        offered = {port["name"] for port in container["ports"]}
        assert {port["targetPort"] for port in service["ports"]} <= offered
    (coordinator,) = pods["semipfl-coordinator"]["containers"]
    assert not unknown_variables("server", [variable["name"] for variable in coordinator["env"]])


def test_the_client_accepts_the_boards_settings():
    context = command("client").make_context("client", ["--config", str(BOARD / "client.toml")])
    assert context.params["threads"] == 1
    # Either would switch off the allowance that spares the memory card.
    assert context.params["pause"] is None
    assert context.params["rounds"] is None


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "semipfl-client.service"
    text = (BOARD / unit.name).read_text()
    unit.write_text(text.replace("/opt/semipfl/current/bin/semipfl", shutil.which("true")))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0
    assert unit.name not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--invite"], "--invite needs a value"),
        (["--invite", "no-such-file"], "must name a file"),
        (["--python", "false"], "Python 3.10 or newer"),
        (["--force"], "unknown argument --force"),
    ],
)
def test_the_install_script_explains_a_mistake(arguments, message):
    done = subprocess.run([BOARD / "install.sh", *arguments], capture_output=True, text=True)
    assert done.returncode == 1
    assert message in done.stderr


def test_the_installer_shows_jetpack_4_the_way_to_privacy(tmp_path):
    getconf = tmp_path / "getconf"
    getconf.write_text('#!/bin/sh\n[ "$1" = LONG_BIT ] && echo 64 || echo glibc 2.27\n')
    getconf.chmod(0o755)
    arguments = [BOARD / "install.sh", "--extras", "datasets,privacy", "--python", "false"]
    path = {"PATH": f"{tmp_path}:/usr/bin:/bin"}
    assert (
        b"Privacy on JetPack 4" in subprocess.run(arguments, env=path, capture_output=True).stderr
    )
    assert "## Privacy on JetPack 4" in (ROOT / "docs" / "boards.md").read_text()


def test_compose_pulls_none_of_its_own_images():
    assert {service["pull_policy"] for service in SERVICES.values()} == {"never"}


def test_the_build_context_has_every_package_and_copied_file():
    allowed = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    packages = re.search(r"^packages = (.*)", (ROOT / "pyproject.toml").read_text(), re.MULTILINE)
    copies = re.findall(r"^COPY (\w.*) \S+$", (ROOT / "deploy" / "Dockerfile").read_text(), re.M)
    for name in [*json.loads(packages[1]), *" ".join(copies).split()]:
        assert (ROOT / name).exists()
        assert any(Path(name).is_relative_to(own) for own in allowed), name
