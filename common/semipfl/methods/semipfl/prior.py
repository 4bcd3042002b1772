"""What the server's data alone says: a scaler, and for features a class model."""

from semipfl.message import Message
from semipfl.methods.reference import Reference
from semipfl.methods.scaler import Scaler
from semipfl.methods.semipfl.blueprint import Blueprint
from semipfl.methods.semipfl.gaussian import ClassModel
from semipfl.methods.semipfl.orientation import AS_WORN, find_twin, with_twins


def fit_prior(plan: Blueprint, reference: Reference) -> Message:
    if not plan.has_class_model:
        return Message("prior", Scaler.to_unit_range(reference.inputs).arrays(), {"twin": AS_WORN})
    scaler = Scaler.standardising(reference.inputs, reference.labels)
    twin = find_twin(reference, scaler, plan.classes, plan.poses)
    if twin != AS_WORN:
        reference = with_twins(reference, plan.poses, twin)
        scaler = Scaler.standardising(reference.inputs, reference.labels)
    model = ClassModel.calibrated(
        scaler(reference.inputs), reference.labels, reference.subjects, plan.classes
    )
    arrays = {**scaler.arrays(), **model.arrays()}
    return Message("prior", arrays, {"subjects": len(reference.names), "twin": twin})
