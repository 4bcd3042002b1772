"""The API against its own schema, with requests that schemathesis makes up."""

import subprocess
import sys

import pytest

from support.admin import running_admin

# Not ignored_auth: it takes the 429 after many wrong tokens for a fault. See test_guard.py.
CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
    "negative_data_rejection",
)


def test_the_api_keeps_to_its_schema(admin, tmp_path):
    check_against_schema(admin, tmp_path, "fuzzing", examples=4)


@pytest.mark.long
def test_it_does_so_at_the_boundaries_and_on_postgresql(postgres, tmp_path):
    with running_admin(tmp_path, db=postgres.new_database()) as admin:
        check_against_schema(admin, tmp_path, "coverage,fuzzing", examples=30)


def check_against_schema(admin, tmp_path, phases, examples):
    admin.add_fleet(10, round_count=20)
    options = {
        "--header": f"Authorization: Bearer {admin.token}",
        "--checks": ",".join(CHECKS),
        "--phases": phases,
        "--max-examples": examples,
        "--seed": 1,
        "--request-timeout": 120,
        "--suppress-health-check": "all",
    }
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{admin.url}/openapi.json"]
    command += [f"{flag}={value}" for flag, value in options.items()]
    done = subprocess.run(
        command, cwd=tmp_path, env={"NO_PROXY": "*"}, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert admin.get("invites")["total"] > 1, "no request got as far as an action"
