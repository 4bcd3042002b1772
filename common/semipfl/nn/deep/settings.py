"""The settings that every deep method has."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, model_validator

from semipfl.federated.averaging import AveragingSettings
from semipfl.federated.secure_sum import MAX_COHORT, MIN_COHORT


class DeepSettings(AveragingSettings):
    """`preset=published` takes the paper's network, and its values for the settings not given."""

    preset: Literal["small", "published"] = "small"
    mode: Literal["federated", "central"] = "federated"
    steps: int = Field(400, ge=0, description="On the reference windows, at the first start")
    local_steps: int = Field(10, ge=1, description="On a device, in a round")
    local_epochs: int = Field(0, ge=0, description="In place of local_steps, unless 0")
    reference_steps: int = Field(20, ge=0, description="On the reference labels, after a round")
    tune_steps: int = Field(60, ge=0, description="On a device's own labels, after delivery")
    batch: int = Field(24, ge=2)
    optimiser: Literal["adam", "rmsprop"] = "adam"
    learning_rate: float = Field(0.003, gt=0)
    anneal: bool = Field(True, description="Warm up, then lower the rate along a cosine")
    l2: float = Field(0.0, ge=0)
    dropout: float = Field(0.0, ge=0, lt=1)
    max_cohort: int = Field(10, ge=MIN_COHORT, le=MAX_COHORT, description="Most devices drawn")

    @property
    def has_rounds(self) -> bool:
        return self.mode == "federated"

    @classmethod
    def published(cls, federated: bool) -> dict[str, Any]:
        return {"steps": 10_000, "anneal": False, "clip": 100.0, "deadline_seconds": 3600.0}

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and values.get("preset") == "published":
            return {**cls.published(values.get("mode") != "central"), **values}
        return values
