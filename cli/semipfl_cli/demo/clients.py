"""The demo's client processes."""

import os
import subprocess
import sys
from pathlib import Path

from semipfl.core.errors import SemiPFLError
from semipfl_cli.demo.partition import DeviceFiles


class ClientProcesses:
    def __init__(self) -> None:
        self._running: list[tuple[str, subprocess.Popen[bytes], Path]] = []

    def start(self, device: DeviceFiles, invite: Path) -> None:
        folder = device.training.parent
        arguments = [f"--invite={invite}", f"--name={device.name}", f"--state={folder / 'state'}"]
        arguments += [f"--data={device.training}", "--pause=0", "--share-confusion"]
        if device.evaluation:
            arguments.append(f"--evaluation={device.evaluation}")
        # Variables such as SEMIPFL_ROUNDS were meant for the demo, not for its clients.
        environment = {k: v for k, v in os.environ.items() if not k.startswith("SEMIPFL_")}
        log_file = folder / "client.log"
        with log_file.open("wb") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "semipfl_cli.demo.child", "client", *arguments],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=environment,
            )
        self._running.append((device.name, process, log_file))

    def require_alive(self) -> None:
        for name, process, log_file in self._running:
            if process.poll() is not None:
                last_words = log_file.read_text(errors="replace").strip().rpartition("\n")[2]
                raise SemiPFLError(f"the client {name} ended ({process.returncode}): {last_words}")

    def close(self) -> None:
        for _, process, _ in self._running:
            process.terminate()
        for _, process, _ in self._running:
            try:
                process.wait(timeout=10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
