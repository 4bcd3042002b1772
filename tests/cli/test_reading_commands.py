import json
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import click
import pytest
from click.testing import CliRunner

from semipfl.core.errors import DataError, SettingsError
from semipfl_cli.config import add_config_sources
from semipfl_cli.data_options import data_options
from semipfl_cli.main import cli
from semipfl_cli.options import set_option
from support.sensor_files import as_text, clean_rows, put, zipped

HAPT = zipped({"RawData/acc_exp01_user01.txt": "0.1 0.2 0.9\n" * 200})


def run(*arguments, command=cli, **how):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False, **how)


def test_inspect_reports_and_plots(tmp_path):
    rows = clean_rows()
    path = put(tmp_path / "ann.csv", as_text(rows).replace("walk", "$w^{alk$") + "4.0,1")
    report = json.loads(run("inspect", path, "--json", "--plot", tmp_path / "a.svg").stdout)
    assert (report["rate_hz"], report["channels"]) == (50, ["accel_x", "accel_y", "accel_z"])
    assert report["channel_means"]["accel_z"] == pytest.approx(sum(float(r[3]) for r in rows) / 200)
    assert report["subjects"]["ann"]["samples"] == 200
    assert report["subjects"]["ann"]["labels"] == {"$w^{alk$": 100, "café stop": 100}
    assert "half-written" in report["warnings"][0]
    assert all(text in (tmp_path / "a.svg").read_text() for text in ("$w^{alk$", "accel_y"))
    assert "half-written" in run("inspect", path).stdout


def test_a_csv_loads_no_heavy_reader(tmp_path):
    script = (
        "import sys; from semipfl.loading.source import read_source; read_source(sys.argv[1]);"
        "print(sys.modules.keys() & {'pandas', 'scipy', 'pyarrow', 'openpyxl', 'edfio'})"
    )
    path = put(tmp_path / "a.csv", as_text(clean_rows()))
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "set()\n"


@add_config_sources
@click.command("show")
@click.option("--share/--no-share", default=True)
@set_option
@data_options
def show(share, settings, read_options, window):
    click.echo(json.dumps({"share": share, "set": settings, **read_options.model_dump()}))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path, encoding):
    text = (
        'Rate = 10\r\nsubjects = [1, "josé"]\r\nshare = false\r\ntime-unit = "ms"\r\n'
        '[set]\r\nsizes = [3, 4]\r\nname = "7"\r\n[rename]\r\na = "b"\r\n'
    )
    path = put(tmp_path / "a.toml", text.encode(encoding))
    variables = {"SEMIPFL_RATE": "20", "SEMIPFL_TIME_UNIT": "ns"}
    seen = json.loads(run("--config", path, "--rate", 30, command=show, env=variables).stdout)
    assert (seen["rate"], seen["time_unit"], seen["subjects"]) == (30, "ns", ["1", "josé"])
    assert (seen["share"], seen["rename"]) == (False, [["a", "b"]])
    assert seen["set"] == {"sizes": [3, 4], "name": "7"}
    assert not json.loads(run(command=show, env={"SEMIPFL_SHARE": "false"}).stdout)["share"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("rat = 1", "unknown key 'rat'"),
        ('rate = "fast"', "'rate'"),
        ("rate = 1\nRATE = 2", "twice"),
        ("[rate]\na = 1", "not a table"),
        ("rate =\n", "line 1"),
        (b"rate = 1\n# \xe9", "line 2: not UTF-8"),
        ("rate = " + "[" * 5000, "nested|not valid"),
    ],
    ids=range(7),
)
def test_a_wrong_settings_file_is_named(tmp_path, content, message):
    with pytest.raises(SettingsError, match=rf"a\.toml.*({message})"):
        run("--config", put(tmp_path / "a.toml", content), command=show)


@pytest.fixture
def publisher(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    bodies = {"/hapt": HAPT, "/cut": HAPT, "/page": b"<html>", "/other": zipped({"a.txt": "a"})}
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            body = bodies.get(self.path, b"")
            self.send_response(200 if body else 404)
            self.send_header("Content-Length", str(len(body) + (self.path == "/cut")))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", requests
        server.shutdown()


def test_a_download_is_cached_listed_and_readable(tmp_path, publisher):
    address, requests = publisher
    arguments = ["datasets", "hapt", "--download", "--cache", tmp_path, "--url", f"{address}/hapt"]
    assert "downloading hapt" in run(*arguments).output
    path = run(*arguments).stdout.splitlines()[-1]
    assert requests == ["/hapt"]
    assert json.loads(run("inspect", path, "--json").stdout)["subjects"]["1"]["samples"] == 200
    listed = json.loads(run("datasets", "--json", "--cache", tmp_path).stdout)
    assert [entry["name"] for entry in listed if entry["cached"]] == ["hapt"]
    assert all(entry["credit"] and entry["terms"] for entry in listed)


@pytest.mark.parametrize(
    ("name", "route", "message"),
    [
        ("hapt", "cut", "connection ended"),
        ("hapt", "page", "damaged"),
        ("hapt", "other", "does not hold hapt"),
        ("hapt", "gone", "404"),
        ("mobiact", "hapt", "on request"),
    ],
)
def test_a_failed_download_leaves_nothing(tmp_path, publisher, name, route, message):
    with pytest.raises(DataError, match=message):
        run("datasets", name, "--download", "--cache", tmp_path, "--url", f"{publisher[0]}/{route}")
    assert not list(tmp_path.iterdir())
