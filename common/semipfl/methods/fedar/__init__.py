"""FedAR (Presotto, Civitarese and Bettini, 2022): questions and label propagation feed FedAvg."""

from semipfl.methods.fedar.method import FedAR

METHODS = (FedAR,)
