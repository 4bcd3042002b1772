"""Where torch comes from, and what a checkout on Windows holds."""

import os
import subprocess
import sys
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from support.fleet import free_port

ROOT = Path(__file__).parents[2]
VERSION = (ROOT / "constraints.txt").read_text().partition("\ntorch==")[2].split()[0]
CPU = f"{VERSION}+cpu"


def offer(index, name, version, needs=""):
    """An empty wheel, in a folder whose listing is a simple index."""
    (index / name).mkdir(parents=True, exist_ok=True)
    info = f"{name}-{version}.dist-info"
    metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
    with zipfile.ZipFile(index / name / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
        wheel.writestr(f"{info}/METADATA", metadata + f"Requires-Dist: {needs}\n" * bool(needs))
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr(f"{info}/RECORD", "")


@pytest.fixture
def indexes(tmp_path):
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the plain wheel is taken at once")
@pytest.mark.parametrize(
    ("has_cpu_build", "installed"),
    [
        ("configured", {f"torch-{CPU}", "sympy-1"}),
        ("pytorch", {f"torch-{CPU}", "sympy-1"}),
        ("neither", {f"torch-{VERSION}", "cuda-1"}),
    ],
)
def test_a_cpu_build_is_taken_where_there_is_one(tmp_path, indexes, has_cpu_build, installed):
    offer(tmp_path / "configured", "torch", VERSION, "cuda")
    offer(tmp_path / "configured", "cuda", "1")
    offer(tmp_path / "configured", "sympy", "1")
    offer(tmp_path / "pytorch", "sympy", "2")
    offer(tmp_path / has_cpu_build, "torch", CPU, "sympy")
    venv = tmp_path / "venv"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    reachable = has_cpu_build == "pytorch"
    environment = {
        "PATH": os.environ["PATH"],
        "PIP_CONFIG_FILE": os.devnull,
        "PIP_DISABLE_PIP_VERSION_CHECK": "1",
        "PIP_NO_CACHE_DIR": "1",
        "PIP_INDEX_URL": f"{indexes}/configured",
        "PIP_PYTHON": str(venv / "bin" / "python"),  # as in the Dockerfile
        "TORCH_CPU_INDEX": f"{indexes}/pytorch" if reachable else f"http://127.0.0.1:{free_port()}",
    }
    script = [ROOT / "scripts" / "install_torch.sh", sys.executable, "--quiet"]
    subprocess.run(script, env=environment, check=True)
    assert {path.stem for path in venv.rglob("*.dist-info")} == installed


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs the repository")
def test_a_checkout_on_windows_has_the_same_bytes(tmp_path):
    def git(*arguments):
        return subprocess.run(["git", *arguments], cwd=ROOT, check=True, capture_output=True).stdout

    names = ["deploy/database.sh", ".ci/run", "Makefile", "constraints.txt"]
    names += ["tests/fixtures/forms/actigraph_raw.csv", "tests/fixtures/forms/lines.jsonl"]
    git("-c", "core.autocrlf=true", "checkout-index", f"--prefix={tmp_path}/", *names)
    for name in names:
        assert (tmp_path / name).read_bytes() == git("show", f":{name}"), name
