"""SemiPFL: a hypernetwork makes each device's autoencoder, and base models are mixed on it."""

from semipfl.methods.semipfl.method import LocalOnly, SemiPFL, SemiPFLPaper, ServerOnly

METHODS = (SemiPFL, SemiPFLPaper, ServerOnly, LocalOnly)
