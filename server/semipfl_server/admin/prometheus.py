"""The run as Prometheus metrics, read from the database at each scrape."""

from collections.abc import Iterator, Sequence

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    InfoMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from semipfl_server.admin.queries.devices import STATES
from semipfl_server.admin.schemas import Device, Status

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_OF_EACH_DEVICE = (
    (GaugeMetricFamily, "online", "Whether the device is connected"),
    (CounterMetricFamily, "rounds_completed", "Rounds that the device has completed"),
    (GaugeMetricFamily, "round_seconds", "The length of its last round"),
    (GaugeMetricFamily, "macro_f1", "The F1 that it last reported"),
    (GaugeMetricFamily, "fit", "How well its model fits, by its own estimate"),
    (GaugeMetricFamily, "last_sample_at", "When it last had samples, in Unix seconds"),
    (GaugeMetricFamily, "worn_seconds", "Of the 24 hours up to its last sample"),
    (GaugeMetricFamily, "fault_seconds", "Of the 24 hours up to its last sample"),
)


def exposition(status: Status, fleet: Sequence[Device]) -> bytes:
    return generate_latest(_RunCollector(status, fleet))


class _RunCollector(Collector):
    def __init__(self, status: Status, fleet: Sequence[Device]) -> None:
        self._status = status
        self._fleet = fleet

    def collect(self) -> Iterator[Metric]:
        yield from self._of_run()
        if self._fleet:
            yield from self._of_each_device()
        yield from ProcessCollector(registry=None).collect()

    def _of_run(self) -> Iterator[Metric]:
        status = self._status
        identity = {"version": status.version, "method": status.method, "run": status.run_id}
        yield InfoMetricFamily("semipfl", "What is running", identity)
        for name, meaning, count in (
            ("rounds_completed", "Rounds completed", status.rounds_completed),
            ("received_bytes", "Tensor bytes from devices", status.bytes_in),
            ("sent_bytes", "Tensor bytes to devices", status.bytes_out),
        ):
            yield CounterMetricFamily(f"semipfl_{name}", meaning, count)
        for name, meaning, value in (
            ("round_budget", "Rounds in all at which training stops", status.round_budget),
            ("paused", "Whether training is paused", status.paused),
            ("leading", "Whether this replica leads", status.leading),
            ("healthy", "Whether this replica's background work succeeds", status.problem is None),
            ("median_round_seconds", "Of the latest rounds", status.median_round_seconds),
            ("last_round_timestamp_seconds", "When the last round ended", status.last_round_at),
            ("macro_f1", "Mean of the devices' latest reports", status.macro_f1),
            ("worst_macro_f1", "Lowest of the devices' latest reports", status.worst_macro_f1),
            ("kappa", "Mean of the devices' latest reports", status.kappa),
            ("fit", "Mean of the devices' latest estimates", status.fit),
            ("devices_online", "Connected devices", status.devices.online),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"semipfl_{name}", meaning, value)
        by_state = GaugeMetricFamily("semipfl_devices", "Enrolled devices", labels=["state"])
        for state in STATES:
            by_state.add_metric([state], getattr(status.devices, state))
        yield by_state

    def _of_each_device(self) -> Iterator[Metric]:
        for kind, field, meaning in _OF_EACH_DEVICE:
            family = kind(f"semipfl_device_{field}", meaning, labels=["device"])
            for device in self._fleet:
                if (value := getattr(device, field)) is not None:
                    family.add_metric([device.name], value)
            yield family
