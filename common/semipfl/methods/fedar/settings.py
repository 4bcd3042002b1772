"""What `--set` can change in `fedar`. Defaults follow the paper, except `propagate`."""

from pydantic import Field, PositiveInt

from semipfl.methods.fedavg.settings import FedHealthSettings


class FedARSettings(FedHealthSettings):
    hidden: tuple[PositiveInt, ...] = Field((128, 64, 32, 16), min_length=1)
    epochs: int = Field(10, ge=1)
    batch: int = Field(30, ge=1)
    cohort_fraction: float = Field(0.3, gt=0, le=1)
    secure: bool = True
    rounds_per_update: int = Field(10, ge=1, description="Devices get a new model after these")
    update_hours: float = Field(0.0, ge=0, description="One update in each such period; 0: no rest")
    min_answers: int = Field(1, ge=0, description="With fewer, a device takes the global model")
    rehearse: bool = Field(True, description="Top up scarce classes from reference statistics")
    propagate: bool = Field(False, description="Spread labels to similar windows")
    gamma: float = Field(10.0, gt=0, description="Of the kernel, on the mean squared difference")
    similarity: float = Field(0.05, gt=0, le=1, description="The least that carries a label")
    store_size: int = Field(2000, ge=1, le=10_000, description="Most windows that a device uses")
    share_reference: bool = Field(
        False, description="Seed propagation with reference windows in place of class means"
    )
