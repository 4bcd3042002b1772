"""What `--set` can change in `ssvae`."""

from typing import Annotated, Any

from pydantic import Field

from semipfl.core.protocol import Added
from semipfl.nn.deep.settings import DeepSettings


class VaeSettings(DeepSettings):
    generative: bool = Field(True, description="False trains the classifier on its labels alone")
    shared_trunk: Annotated[bool, Added(2, required=True)] = Field(
        False, description="The encoder reads the classifier's convolutions, and has none itself"
    )
    latent: int = Field(16, ge=1, description="Dimensions of the code")
    alpha: float = Field(1.0, ge=0, description="Of the cross-entropy, for each value in a window")

    @classmethod
    def published(cls, federated: bool) -> dict[str, Any]:
        return {**super().published(federated), "learning_rate": 0.00001, "latent": 6}
