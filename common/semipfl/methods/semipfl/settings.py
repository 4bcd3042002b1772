"""The settings of the default method, and the published ones."""

from typing import Annotated, Literal

from pydantic import Field

from semipfl.core.protocol import Added
from semipfl.core.settings import Settings


class SemiPFLSettings(Settings):
    view: Literal["features", "raw"] = "features"
    hidden: int = Field(128, ge=1, le=2048, description="Width of the autoencoder's outer layers")
    latent: int = Field(64, ge=1, le=1024)
    dropout: float = Field(0.0, ge=0, lt=1)
    noise: float = Field(0.5, ge=0, description="Added to the autoencoder's scaled inputs")
    supervision: float = Field(1.0, ge=0, description="Weight of the class term in its loss")
    steps: int = Field(10, ge=1, le=10_000, description="Mini-batch steps in a round")
    batch: int = Field(128, ge=1, le=4096)
    learning_rate: float = Field(1e-3, gt=0, le=1)
    pretraining_steps: int = Field(300, ge=0)
    rank: int = Field(8, ge=0, le=128, description="Of the hypernetwork's head; 0 shares one model")
    hypernetwork_rate: float = Field(0.5, gt=0, le=1)
    keep: float = Field(0.8, gt=0, le=1, description="Share of each class that selection keeps")
    threshold: float | None = Field(None, gt=0, description="Select by this fixed error instead")
    base_steps: int = Field(3, ge=1, le=10_000, description="Mini-batch steps for a base model")
    adapt: bool = Field(True, description="Fit the server's class model to each device's windows")
    reorient: bool = Field(True, description="Find out which way round a device is worn")
    min_cohort: int = Field(3, ge=3, description="Fewest devices behind a change to a class")
    fleet_learning: Annotated[bool, Added(2, before=False)] = Field(
        True, description="Learn the class model from the devices' class means"
    )
    settle_after: Annotated[int, Added(2)] = Field(
        5,
        ge=0,
        description="Rounds on the same data, after which a device waits for news; 0: never",
    )


class PaperSettings(SemiPFLSettings):
    view: Literal["features", "raw"] = "raw"
    dropout: float = Field(0.2, ge=0, lt=1)
    noise: float = Field(0.0, ge=0)
    supervision: float = Field(0.0, ge=0)
    pretraining_steps: int = Field(0, ge=0)
    threshold: float | None = Field(0.05, gt=0)
    base_steps: int = Field(10, ge=1, le=10_000)
    adapt: bool = False
    reorient: bool = False


class BaselineSettings(SemiPFLSettings):
    """Accepted so that one grid can compare the methods; none changes a baseline."""

    view: Literal["features"] = "features"
