"""What `--set` can change in `fedhealth2`."""

from pydantic import Field, model_validator

from semipfl.methods.fedavg.settings import FedAvgSettings


class FedHealth2Settings(FedAvgSettings):
    own_weight: float = Field(0.5, ge=0, le=1, description="Of a device's model in its own average")

    @model_validator(mode="after")
    def _is_not_secure(self) -> "FedHealth2Settings":
        if self.secure:
            raise ValueError(
                "fedhealth2 weighs each device's update apart, so it cannot use a secure sum; "
                "fedbn is the nearest method that can"
            )
        return self
