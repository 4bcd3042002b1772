import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from semipfl.features.rotation import SIGNS, find_sensors, rotations_about

CHANNELS = [
    f"{place}_{kind}_{axis}"
    for place in ("wrist", "ankle")
    for kind in ("accel", "gyro")
    for axis in "xyz"
]


def test_rodrigues_formula_matches_scipy():
    vectors = np.vstack([np.zeros(3), np.random.default_rng(0).normal(size=(9, 3))])
    np.testing.assert_allclose(
        rotations_about(vectors), Rotation.from_rotvec(vectors).as_matrix(), atol=1e-12
    )


@pytest.mark.parametrize("signs", SIGNS)
def test_each_sensors_own_rotation_and_signs_are_recovered(signs):
    rng = np.random.default_rng(0)
    windows = rng.gamma(1, size=(20, 60, 12)) @ rng.normal(size=(12, 12))
    sensors = find_sensors(CHANNELS, np.ones(12))
    assert len(sensors) == 2
    worn = np.eye(12)
    for sensor in sensors:
        worn = sensor.turned(worn, Rotation.random(random_state=rng).as_matrix(), signs)
    found = np.eye(12)
    for sensor in sensors:
        evidence = sensor.evidence(sensor.statistics(windows @ worn.T), sensor.statistics(windows))
        proposals = sensor.proposals(evidence.sum(axis=0), found)
        found = max(proposals, key=lambda each: sensor.score(evidence, each).sum())
    np.testing.assert_allclose(found @ worn, np.eye(12), atol=0.04)
