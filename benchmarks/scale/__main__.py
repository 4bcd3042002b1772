"""The coordinator at scale, with the default method on the demo task, over real gRPC on loopback.

python -m benchmarks.scale connected   # 1,000 devices at once, and the latency of `status`
python -m benchmarks.scale soak        # 10,000 rounds and devices: memory, storage, cost
python -m benchmarks.scale failover --db postgresql://...   # an empty database
"""

import argparse
import asyncio
import itertools
import resource
import statistics
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np
import psutil

from benchmarks.scale.devices import SimulatedDevice, record_replies
from benchmarks.support.fleet import coordinator, wait_until
from semipfl.wire.invite import Invite

# Enrolling a whole fleet through one invite in seconds is over the default limit.
FAST_ENROLMENT = ["--max-calls-per-second", 5000]
MB = 2**20


async def fleet_of(count: int, state: Path, *, one_connection: bool) -> list[SimulatedDevice]:
    invite = Invite.load(str(state / "invite"))
    first = await SimulatedDevice.enrol(invite, record_replies(invite))
    stub = first.stub if one_connection else None
    return [first] + [
        await SimulatedDevice.enrol(invite, first.replies, stub) for _ in range(count - 1)
    ]


async def take_turns(devices: Sequence[SimulatedDevice], rounds: int) -> None:
    for device in itertools.islice(itertools.cycle(devices), rounds):
        await device.round()


async def connected(folder: Path, count: int = 1000, rounds_each: int = 2) -> None:
    with coordinator(folder / "server", *FAST_ENROLMENT) as (server, admin):
        devices = await fleet_of(count, folder / "server", one_connection=False)
        done = asyncio.Event()
        began = time.monotonic()

        async def live(device: SimulatedDevice) -> None:
            await take_turns([device], rounds_each)
            await device.rest(until=done)

        fleet = asyncio.gather(*map(live, devices))
        latencies = []
        online = 0
        memory = 0
        while not fleet.done():
            seconds, status = await asyncio.to_thread(_timed_status, admin)
            latencies.append(1000 * seconds)
            online = max(online, status["devices"]["online"])
            memory = max(memory, psutil.Process(server.pid).memory_info().rss)
            if status["rounds_completed"] > count * rounds_each:
                break
            await asyncio.sleep(0.1)
        elapsed = time.monotonic() - began
        done.set()
        await fleet
    median, p95, worst = np.percentile(latencies, [50, 95, 100])
    print(f"{online} devices online at once, {count * rounds_each} rounds in {elapsed:.0f} s")
    print(f"no failed call; the coordinator peaked at {memory / MB:.0f} MB")
    print(f"status, {len(latencies)} calls: median {median:.0f} ms, p95 {p95:.0f}, max {worst:.0f}")


def _timed_status(admin: httpx.Client) -> tuple[float, dict]:
    began = time.perf_counter()
    answer = admin.get("status").raise_for_status()
    return time.perf_counter() - began, answer.json()


async def soak(folder: Path, rounds: int = 10_000) -> None:
    """Every round is a different device's, so the fleet ends with an embedding for each."""
    flags = [*FAST_ENROLMENT, "--keep-rounds", rounds // 5]
    with (
        coordinator(folder / "large", *flags) as (large, _),
        coordinator(folder / "small", *flags) as (small, _),
    ):
        many = await fleet_of(rounds, folder / "large", one_connection=True)
        memory = []
        for first in range(0, rounds, rounds // 10):
            await take_turns(many[first:], rounds // 10)
            memory.append(psutil.Process(large.pid).memory_info().rss / MB)
            stored = sum(path.stat().st_size for path in (folder / "large").iterdir()) / MB
            done = first + rounds // 10
            print(
                f"round {done}: {memory[-1]:.0f} MB of memory, {stored:.0f} MB stored", flush=True
            )
        print(f"peak over the first tenth: {100 * (max(memory) / memory[0] - 1):+.1f}%")

        few = await fleet_of(100, folder / "small", one_connection=True)
        await take_turns(few, 100)
        costs = [
            (await _cost(small.pid, few), await _cost(large.pid, many[turn * 100 :]))
            for turn in range(5)
        ]
    with_few, with_many = (statistics.median(column) for column in zip(*costs, strict=True))
    print(f"CPU a round: {with_few:.1f} ms with 100 enrolled, {with_many:.1f} ms with {rounds}")
    print(f"ratio {with_many / with_few:.2f}")


async def _cost(pid: int, devices: Sequence[SimulatedDevice], rounds: int = 100) -> float:
    before = sum(psutil.Process(pid).cpu_times()[:2])
    await take_turns(devices, rounds)
    return 1000 * (sum(psutil.Process(pid).cpu_times()[:2]) - before) / rounds


def failover(folder: Path, db: str, kills: int = 5) -> None:
    with ExitStack() as stack:
        leader, _ = stack.enter_context(coordinator(folder / "first", "--db", db))
        for number in range(kills):
            state = folder / f"replica-{number}"
            follower, _ = stack.enter_context(coordinator(state, "--db", db))
            leader.kill()
            began = time.monotonic()
            log = state.with_suffix(".log")
            wait_until(lambda log=log: "This replica leads" in log.read_text())
            print(f"took over after {time.monotonic() - began:.1f} s", flush=True)
            leader = follower


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["connected", "soak", "failover"])
    parser.add_argument("--db")
    arguments = parser.parse_args()
    if arguments.part == "failover" and not arguments.db:
        parser.error("failover needs --db")
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 8192), most_files))
    with tempfile.TemporaryDirectory() as folder:
        if arguments.part == "failover":
            failover(Path(folder), arguments.db)
        else:
            asyncio.run({"connected": connected, "soak": soak}[arguments.part](Path(folder)))


if __name__ == "__main__":
    main()
