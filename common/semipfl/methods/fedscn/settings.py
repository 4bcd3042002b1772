"""What `--set` can change in `fedscn`."""

from typing import Any, Literal

from pydantic import Field, model_validator

from semipfl.nn.deep.settings import DeepSettings


class ScnSettings(DeepSettings):
    learning_rate: float = Field(0.001, gt=0)
    pretraining: Literal["contrastive", "autoencoder", "supervised", "random"] = "contrastive"
    margin: float = Field(1.4, gt=0)
    normalise: bool = Field(True, description="Standardise embeddings, then give them length 1")
    negatives: Literal["hardest", "outside"] = "hardest"
    probe: Literal["central", "federated"] = "central"
    encoder: str = Field("", description="A file from `save_encoder`, to start from")
    save_encoder: str = Field("", description="Where the coordinator writes its newest encoder")

    @property
    def has_rounds(self) -> bool:
        return super().has_rounds and (self.pretraining != "random" or self.probe == "federated")

    @model_validator(mode="after")
    def _probe_has_rounds(self) -> "ScnSettings":
        if self.probe == "federated" and self.mode == "central":
            raise ValueError("probe=federated needs rounds, and mode=central has none")
        return self

    @classmethod
    def published(cls, federated: bool) -> dict[str, Any]:
        paper = {
            "batch": 24,
            "learning_rate": 0.0001,
            "l2": 0.0001,
            "dropout": 0.1,
            "negatives": "outside",
            "normalise": False,
            "margin": 1.0,
        }
        rounds = {"steps": 0, "batch": 12, "local_epochs": 5} if federated else {}
        return {**super().published(federated), **paper, **rounds}
