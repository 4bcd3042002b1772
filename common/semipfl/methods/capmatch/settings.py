"""What `--set` can change in `capmatch`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from semipfl.core.protocol import Added
from semipfl.nn.deep.settings import DeepSettings

# Without strong noise, the small network learns the few feature vectors of a rare class by heart.
_FOR_FEATURES = {"jitter": 1.0, "batch": 48, "learning_rate": 0.001}


class CapMatchSettings(DeepSettings):
    inputs: Annotated[Literal["samples", "features"], Added(2, required=True)] = "samples"
    ramp_up: Annotated[float, Added(2, before=0.0)] = Field(
        0.0, ge=0, le=1, description="The share of `steps` over which the unsupervised losses rise"
    )
    batch: int = Field(16, ge=2)
    attention: Literal["magnitude", "squash", "softmax"] = "softmax"
    routing_iterations: int = Field(3, ge=1, description="1 couples all capsules equally")
    squared_margin: bool = True
    positive_in_denominator: bool = False
    threshold: float = Field(0.8, gt=0, lt=1, description="The length that makes a pseudo-label")
    margin_weight: float = Field(1.0, ge=0)
    pseudo_label_weight: float = Field(1.0, ge=0)
    contrastive_weight: float = Field(0.1, ge=0)
    distillation_weight: float = Field(0.02, ge=0)
    contrastive_temperature: float = Field(1.0, gt=0)
    weak_view: bool = Field(True, description="Jitter and scale")
    jitter: Annotated[float, Added(2, required=True)] = Field(
        0.05, ge=0, description="The deviation of the weak view's noise, in z-scores"
    )
    timecut_view: bool = Field(True, description="Blank a stretch of time")

    @property
    def reads_features(self) -> bool:
        return self.inputs == "features"

    @property
    def learns_without_labels(self) -> bool:
        return any((self.pseudo_label_weight, self.contrastive_weight, self.distillation_weight))

    @model_validator(mode="before")
    @classmethod
    def _suit_features(cls, values: Any) -> Any:
        if not isinstance(values, Mapping) or values.get("preset") == "published":
            return values
        return {**_FOR_FEATURES, **values} if values.get("inputs") == "features" else values

    @model_validator(mode="after")
    def _some_loss_is_on(self) -> "CapMatchSettings":
        if not self.margin_weight and not self.learns_without_labels:
            raise ValueError("every loss has the weight 0, so there is nothing to learn from")
        return self

    @classmethod
    def published(cls, federated: bool) -> dict[str, Any]:
        return {
            **super().published(federated),
            "attention": "magnitude",
            "optimiser": "rmsprop",
            "learning_rate": 0.001,
            "l2": 0.0005,
            "dropout": 0.5,
            "threshold": 0.95,
            "contrastive_weight": 0.1,
            "distillation_weight": 1.0,
        }
