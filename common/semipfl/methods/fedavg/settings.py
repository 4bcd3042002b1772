"""What `--set` can change in `fedavg` and its variations."""

from pydantic import Field, PositiveInt, model_validator

from semipfl.federated.averaging import AveragingSettings


class FedAvgSettings(AveragingSettings):
    hidden: tuple[PositiveInt, ...] = Field((128, 64), min_length=1, description="Layer widths")
    pretrain_steps: int = Field(1000, ge=0, description="On the coordinator's reference data")
    epochs: int = Field(5, ge=1, description="Of a device's training in one round")
    batch: int = Field(32, ge=1)
    learning_rate: float = Field(1e-3, gt=0, le=1, description="Of Adam")


class FedProxSettings(FedAvgSettings):
    mu: float = Field(0.1, ge=0, description="The pull toward the global model")


class FedHealthSettings(FedAvgSettings):
    personal_layers: int = Field(2, ge=0, description="The last layers, tuned on each device")
    personal_epochs: int = Field(10, ge=1)

    @model_validator(mode="after")
    def _has_those_layers(self) -> "FedHealthSettings":
        if self.personal_layers > len(self.hidden) + 1:
            raise ValueError(f"personal_layers exceeds the network's {len(self.hidden) + 1} layers")
        return self
