"""Stand-ins for live sensors: a pseudo-terminal, a Mosquitto on loopback, an IIO tree, a phone."""

import getpass
import os
import pty
import shutil
import socket
import subprocess
import threading
import tty
from contextlib import contextmanager

import numpy as np
from paho.mqtt import publish

from semipfl.preprocessing.options import ReadOptions
from semipfl_client.live.sensor import sensor_windows
from semipfl_client.sources.receiver import Receiver
from semipfl_client.sources.url import source_at
from support.edge import trained
from support.fleet import free_port, wait_for
from support.tools import require

PASSWORD = "s3cret/@word"
QUOTED_PASSWORD = "s3cret%2F%40word"


def waves(times):
    """A smooth signal with gravity in it, whose true value is known at any time."""
    return np.array([1.0, 9.6, 0.5]) + np.sin(4.4 * np.asarray(times)[:, None] + np.arange(3))


class Board:
    """A serial port under a lasting name, as /dev/serial/by-id gives one."""

    def __init__(self, path):
        self.path = path

    def plug_in(self):
        self._ends = pty.openpty()
        tty.setraw(self._ends[1])
        self.path.symlink_to(os.ttyname(self._ends[1]))

    def print(self, text):
        with open(self._ends[0], "wb", closefd=False) as port:
            port.write(text.encode() if isinstance(text, str) else text)

    def unplug(self):
        self.path.unlink()
        for end in self._ends:
            os.close(end)


class Broker:
    def __init__(self, folder, settings=""):
        path = f"{os.environ['PATH']}:/usr/sbin"
        self._program = require(shutil.which("mosquitto", path=path), "Mosquitto")
        self.port = free_port()
        self.url = f"mqtt://ann:{QUOTED_PASSWORD}@127.0.0.1:{self.port}"
        passwords = folder / "passwords"
        subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "ann", PASSWORD], check=True)
        self._settings = folder / "mosquitto.conf"
        self._settings.write_text(
            f"user {getpass.getuser()}\npassword_file {passwords}\nlog_dest none\n"
            f"listener {self.port} 127.0.0.1\n{settings}"
        )

    def start(self):
        self._process = subprocess.Popen([self._program, "-c", self._settings])
        wait_for(self._listens, "Mosquitto")

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        self._process.kill()
        self._process.wait()

    def publish(self, topic, payloads, retain=False):
        messages = [(topic, payload, 1, retain) for payload in payloads]
        login = {"username": "ann", "password": PASSWORD}
        publish.multiple(messages, "127.0.0.1", self.port, auth=login)


def iio_device(folder, name="mpu6050", **attributes):
    """An accelerometer that reads (0.98, 9.6, -0.49) m/s^2, unless `attributes` say otherwise."""
    usual = {"in_accel_x_raw": 100, "in_accel_y_raw": 980, "in_accel_z_raw": -50}
    folder.mkdir(parents=True)
    for key, value in {"name": name, "in_accel_scale": 0.0098, **usual, **attributes}.items():
        if value is not None:
            (folder / key).write_text(f"{value}\n")
    return folder


def pushes(clocks, seconds, start=1_710_493_200, session="s1", phone="d1"):
    """A Sensor Logger message a second. `clocks` has each sensor's times and its values at them."""
    for second in range(seconds):
        payload = [
            {
                "name": name,
                "time": start * 10**9 + round(time * 1e9),
                "values": dict(zip("zyx", row[::-1], strict=True)),
            }
            for name, (times, values) in clocks.items()
            for time, row in zip(times.tolist(), values.tolist(), strict=True)
            if second <= time < second + 1
        ]
        yield {"messageId": second, "sessionId": session, "deviceId": phone, "payload": payload}


@contextmanager
def listening(url, **options):
    """A list that grows by the windows of a source, as the daemon would cut them."""
    task = trained()[0].task
    receiver = Receiver(source_at(url), task)
    stop = threading.Event()
    found = []

    def collect():
        for windows in sensor_windows(receiver, ReadOptions(**options), task, stop):
            found.extend(windows)

    threads = [threading.Thread(target=work) for work in (collect, lambda: receiver.run(stop))]
    for thread in threads:
        thread.start()
    try:
        yield found
    finally:
        stop.set()
        for thread in threads:
            thread.join()
