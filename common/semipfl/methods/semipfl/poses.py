"""The 48 swaps and reversals of a triad's axes, which act on features with no need of samples."""

from dataclasses import replace

import numpy as np

from semipfl.core.method import Examples
from semipfl.features.scaler import Scaler
from semipfl.methods.reference import Reference
from semipfl.methods.semipfl.gaussian import ClassModel, squared_distances
from semipfl.utils.subsampling import evenly, spread

Poses = tuple[np.ndarray, np.ndarray]  # as `WindowFeatures.poses`
AS_WORN = 0

_WINDOWS = 64
_MARGIN = 0.04  # by which another pose must fit better than the one as worn
_SMALL_SAMPLE_MARGIN = 1.0  # added to that margin, divided by the number of windows
_MIRROR_SHIFT = 0.25  # how far a mirror pose may move the class means, against their spread
_MIRROR_RECALL = 0.75  # the share of each class's recall that it must keep


def find_pose(own: Examples, scaler: Scaler, model: ClassModel, poses: Poses) -> int:
    """The index of the pose under which a device's unscaled windows fit the classes best.

    It minimises mean_i log d_i, where d_i is the squared Mahalanobis distance from window i to the
    mean of its label, or else to the nearest mean. The pose as worn has a margin in its favour.
    """
    labelled = np.flatnonzero(own.labels >= 0)
    rows = np.union1d(spread(len(own.labels), _WINDOWS), evenly(labelled, _WINDOWS // 2))
    inputs = own.inputs[rows]
    labels = own.labels[rows]
    centres = model.means @ model.whitener
    misfits = []
    for pose in zip(*poses, strict=True):
        distances = squared_distances(scaler.posed(*pose)(inputs) @ model.whitener, centres)
        nearest = np.where(labels >= 0, labels, distances.argmin(axis=1))
        misfits.append(np.log(distances[np.arange(len(rows)), nearest]).mean())
    misfits[AS_WORN] -= _MARGIN + _SMALL_SAMPLE_MARGIN / len(rows)
    return int(np.argmin(misfits))


def find_mirror_pose(server: Reference, scaler: Scaler, classes: int, poses: Poses) -> int:
    """A pose that leaves every class much as it was, as a mirror does when both arms were
    recorded. Any window is then as good in that pose. AS_WORN if there is none.
    """
    if len(poses[0]) == 1:
        return AS_WORN
    model = ClassModel.fit(scaler(server.inputs), server.labels, classes)
    members = [server.labels == label for label in np.unique(server.labels)]
    means = np.stack([server.inputs[rows].mean(axis=0) for rows in members])
    scalers = [scaler.posed(*pose) for pose in zip(*poses, strict=True)]
    centres = np.stack([posed(means) @ model.whitener for posed in scalers])
    shifts = ((centres - centres[AS_WORN]) ** 2).sum(axis=2).mean(axis=1)
    mirror_pose = 1 + int(shifts[1:].argmin())
    if shifts[mirror_pose] > _MIRROR_SHIFT * centres[AS_WORN].var(axis=0).sum():
        return AS_WORN
    # Two close classes, such as a left turn and a right one, may yet trade places.
    matrix, bias = model.layer()
    plain, turned = (
        (scalers[pose](server.inputs) @ matrix + bias).argmax(axis=1) == server.labels
        for pose in (AS_WORN, mirror_pose)
    )
    kept = all(turned[rows].sum() >= _MIRROR_RECALL * plain[rows].sum() for rows in members)
    return mirror_pose if kept else AS_WORN


def turn(inputs: np.ndarray, poses: Poses, pose: int) -> np.ndarray:
    """The features that the same windows would have in that pose."""
    return inputs[:, poses[0][pose]] * poses[1][pose]


def with_mirror_pose(server: Reference, poses: Poses, mirror_pose: int) -> Reference:
    """The reference windows, followed by each in the mirror pose if there is one."""
    if mirror_pose == AS_WORN:
        return server
    doubled = server.select(np.tile(np.arange(len(server.labels)), 2))
    return replace(
        doubled, inputs=np.vstack([server.inputs, turn(server.inputs, poses, mirror_pose)])
    )
