"""FedHealth 2 (Chen et al., 2021): a device's model is averaged with similar devices'."""

from semipfl.methods.fedhealth2.method import FedHealth2

METHODS = (FedHealth2,)
