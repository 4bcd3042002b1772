"""What the server's data alone says: a scaler, and for features a class model."""

from semipfl.core.message import Message
from semipfl.features.scaler import Scaler
from semipfl.methods.reference import Reference
from semipfl.methods.semipfl.gaussian import ClassModel
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.methods.semipfl.poses import AS_WORN, find_mirror_pose, with_mirror_pose


def fit_prior(spec: ModelSpec, reference: Reference, *, balanced: bool = False) -> Message:
    """The `prior` message as the first release knows it, from unscaled reference features.

    Its key `twin` is the mirror pose. `balanced` is that of `ClassModel.fit`.
    """
    if not spec.has_class_model:
        return Message("prior", Scaler.to_unit_range(reference.inputs).arrays(), {"twin": AS_WORN})
    scaler = Scaler.standardising(reference.inputs, reference.labels)
    mirror_pose = find_mirror_pose(reference, scaler, spec.classes, spec.poses)
    if mirror_pose != AS_WORN:
        reference = with_mirror_pose(reference, spec.poses, mirror_pose)
        scaler = Scaler.standardising(reference.inputs, reference.labels)
    model = ClassModel.calibrated(
        scaler(reference.inputs),
        reference.labels,
        reference.subjects,
        spec.classes,
        balanced=balanced,
    )
    arrays = {**scaler.arrays(), **model.arrays()}
    return Message("prior", arrays, {"subjects": len(reference.names), "twin": mirror_pose})
