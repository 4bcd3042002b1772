"""Runs the demo and tells the user how it goes."""

import contextlib
import statistics
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import click
from sqlalchemy import Row, select

from semipfl.core.errors import SemiPFLError
from semipfl_cli.demo.clients import ClientProcesses
from semipfl_cli.demo.partition import DeviceFiles
from semipfl_server.bootstrap import RunRequest
from semipfl_server.coordinator import RunningCoordinator, running_coordinator
from semipfl_server.settings import ServerSettings
from semipfl_server.store import run as run_store
from semipfl_server.store import tables

_STALL_SECONDS = 600


class _InterruptedError(Exception):
    pass


def run_demo(
    settings: ServerSettings,
    request: RunRequest,
    devices: Sequence[DeviceFiles],
    rounds: int,
    stop: threading.Event,
    *,
    stay_up: bool,
) -> None:
    with (
        running_coordinator(settings, request) as coordinator,
        contextlib.closing(ClientProcesses()) as clients,
        contextlib.suppress(_InterruptedError),
    ):
        click.echo(f"Coordinator on {coordinator.address} (TLS), method {request.method}")
        click.echo(f"Dashboard: {coordinator.dashboard_link}")
        for device in devices:
            clients.start(device, coordinator.invite_file)
        _DemoRunner(coordinator, clients, stop).train(len(devices), rounds)
        click.echo(f"\nDashboard: {coordinator.dashboard_link}")
        if stay_up:
            _suggest_predicting(devices[0])
            click.echo("Ctrl-C stops the demo.")
            stop.wait()


def _suggest_predicting(device: DeviceFiles) -> None:
    state = device.training.parent / "state"
    click.echo(f"Try: semipfl predict --state {state} {device.evaluation or device.training}")


class _DemoRunner:
    def __init__(
        self, coordinator: RunningCoordinator, clients: ClientProcesses, stop: threading.Event
    ) -> None:
        self._scheduler = coordinator.scheduler
        self._clients = clients
        self._stop = stop
        self._database = coordinator.scheduler.database

    def train(self, device_count: int, rounds: int) -> None:
        # There are no rounds until all are in, or the first to start would use them up.
        self._wait("clients to connect", self._connected, device_count)
        click.echo(f"{device_count} clients connected")
        self._wait("first models", self._with_current_model, device_count)
        alone = {row.name: row.macro_f1 for row in self._devices() if row.macro_f1 is not None}
        if alone and rounds:
            click.echo(
                f"  {'each device alone':<24}  mean F1 {statistics.fmean(alone.values()):.3f}"
            )
        with self._database.transaction() as connection:
            run_store.set_round_budget(connection, rounds)
        began = time.monotonic()
        shown = 0
        while shown < rounds:
            target = min(rounds, shown + max(1, rounds // 10))
            shown = self._wait("rounds", self._rounds_completed, target)
            scores = [row.macro_f1 for row in self._devices() if row.macro_f1 is not None]
            mean = f"  mean F1 {statistics.fmean(scores):.3f}" if scores else ""
            click.echo(f"  round {shown:>4}/{rounds}  {time.monotonic() - began:5.1f} s{mean}")
        self._wait("models", self._with_current_model, device_count)
        devices = sorted(self._devices(), key=lambda device: (len(device.name), device.name))
        _print_scores(devices)
        if alone and rounds:
            _print_gains(devices, alone)

    def _wait(self, what: str, count: Callable[[], int], target: int) -> int:
        deadline = time.monotonic() + _STALL_SECONDS
        while (reached := count()) < target:
            if self._stop.wait(0.1):
                raise _InterruptedError
            self._clients.require_alive()
            if time.monotonic() > deadline:
                problems = "".join(f"; {d.name}: {d.problem}" for d in self._devices() if d.problem)
                raise SemiPFLError(f"gave up waiting for {what} at {reached}/{target}{problems}")
        return reached

    def _devices(self) -> list[Row[Any]]:
        with self._database.read() as connection:
            return list(connection.execute(select(tables.devices)))

    def _connected(self) -> int:
        return sum((device.online_until or 0) > time.time() for device in self._devices())

    def _rounds_completed(self) -> int:
        with self._database.read() as connection:
            return run_store.get(connection).rounds_completed

    def _with_current_model(self) -> int:
        with self._database.read() as connection:
            head = run_store.get(connection).journal_head
        with self._scheduler.host.locked(head) as algorithm:
            version = algorithm.version
        return sum(
            device.model_version is not None and device.model_version >= version
            for device in self._devices()
        )


def _print_scores(devices: Sequence[Row[Any]]) -> None:
    width = max(len("device"), *(len(device.name) for device in devices))
    click.echo(f"\n{'device':<{width}}  rounds     F1  kappa")
    for device in devices:
        scored = device.macro_f1 is not None
        score = f"{device.macro_f1:.3f}  {device.kappa:.3f}" if scored else "no score"
        click.echo(f"{device.name:<{width}}  {device.rounds_completed:>6}  {score}")
    if scores := [(d.macro_f1, d.kappa) for d in devices if d.macro_f1 is not None]:
        macro_f1, kappa = (statistics.fmean(column) for column in zip(*scores, strict=True))
        click.echo(f"{'mean':<{width}}  {'':>6}  {macro_f1:.3f}  {kappa:.3f}")


def _print_gains(devices: Sequence[Row[Any]], alone: Mapping[str, float]) -> None:
    rows = [(d.name, alone[d.name], d.macro_f1) for d in devices if d.name in alone]
    rows.append(("mean", statistics.fmean(alone.values()), statistics.fmean(r[2] for r in rows)))
    width = max(len("device"), *(len(name) for name, _, _ in rows))
    click.echo(f"\n{'device':<{width}}  F1 alone  with the fleet")
    for name, before, after in rows:
        click.echo(f"{name:<{width}}  {before:>8.3f}  {after:>14.3f}")
