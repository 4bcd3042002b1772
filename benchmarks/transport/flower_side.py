"""Flower's side of the comparison. It runs in Flower's own environment, with no semipfl."""

import logging
import sys
import time
from pathlib import Path
from typing import Any

import flwr
import numpy as np


class IdleClient(flwr.client.NumPyClient):
    def fit(self, parameters: list[np.ndarray], config: Any) -> tuple[list[np.ndarray], int, dict]:
        return parameters, 1, {}


def serve(address: str, clients: int, values: int, warm_up: int, rounds: int, out: Path) -> None:
    finished_at: dict[int, float] = {}

    def note_time(number: int, *_: Any) -> None:
        finished_at[number] = time.perf_counter()

    weights = np.random.default_rng(0).standard_normal(values, np.float32)
    strategy = flwr.server.strategy.FedAvg(
        fraction_evaluate=0.0,
        min_fit_clients=clients,
        min_available_clients=clients,
        initial_parameters=flwr.common.ndarrays_to_parameters([weights]),
        evaluate_fn=note_time,
    )
    config = flwr.server.ServerConfig(num_rounds=warm_up + rounds)
    flwr.server.start_server(server_address=address, config=config, strategy=strategy)
    out.write_text(str((finished_at[warm_up + rounds] - finished_at[warm_up]) / rounds))


if __name__ == "__main__":
    logging.getLogger("flwr").setLevel(logging.ERROR)
    role, address, *rest = sys.argv[1:]
    if role == "server":
        clients, values, warm_up, rounds = map(int, rest[:4])
        serve(address, clients, values, warm_up, rounds, Path(rest[4]))
    else:
        flwr.client.start_client(server_address=address, client=IdleClient().to_client())
