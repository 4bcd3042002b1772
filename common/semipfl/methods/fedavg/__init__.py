"""Federated averaging of a small classifier over window features, and four variations."""

from semipfl.methods.fedavg.method import FedAvg, FedBN, FedHealth, FedPer, FedProx

METHODS = (FedAvg, FedProx, FedPer, FedBN, FedHealth)
