import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import semipfl
from semipfl.errors import DataError, SettingsError, StateError
from semipfl.methods import method_names
from semipfl_client import DeviceModel
from semipfl_client.store import Identity, LocalStore
from support import deep
from support.synthetic import CHANNELS, synthetic_dataset

PEOPLE = semipfl.Recordings(synthetic_dataset("abd", seconds_per_class=20))
X = PEOPLE.windows()[0]
FRAME = PEOPLE.select("b").to_frame().drop(columns="file")
SAMPLES = FRAME[list(CHANNELS)].to_numpy()


@pytest.fixture(scope="module")
def fleet():
    return semipfl.fit(PEOPLE.select("a"))


def test_importing_the_package_loads_nothing_heavy():
    code = (
        "import sys, semipfl; assert 'numpy' not in sys.modules; semipfl.read, semipfl.fit;"
        "assert not {'torch', 'pandas', 'sklearn', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    with pytest.raises(AttributeError, match="SemiPFLClassifier"):
        semipfl.Classifier  # noqa: B018


def test_a_file_a_frame_and_an_array_read_alike(tmp_path):
    FRAME.to_csv(tmp_path / "b.csv", index=False)
    spans = pd.to_timedelta(FRAME.time.to_numpy(), unit="s")
    untimed = FRAME.drop(columns="time")
    for recordings in (
        semipfl.read(tmp_path / "b.csv"),
        semipfl.read(FRAME[FRAME.columns[::-1]]),
        semipfl.read(untimed, rate=25),
        semipfl.read(untimed.set_index(spans)),
        semipfl.read(untimed.set_index(pd.Timestamp("2024-05-01") + spans)),
        semipfl.read(SAMPLES, columns=CHANNELS, rate=25, labels=FRAME.label, groups=FRAME.subject),
    ):
        for ours, expected in zip(recordings.windows(), PEOPLE.select("b").windows(), strict=True):
            np.testing.assert_array_equal(ours, expected)


def test_minus_one_is_no_label():
    labels = np.repeat([0, -1, 7], 500)
    assert semipfl.read(FRAME.assign(label=labels)).classes == ("0", "7")
    assert semipfl.read(SAMPLES, columns=CHANNELS, rate=25, labels=labels).classes == ("0", "7")


@pytest.mark.parametrize(
    "method",
    [pytest.param(name, marks=[pytest.mark.long] * (name == "fedscn")) for name in method_names()],
)
def test_every_method_trains_saves_and_pickles(method, tmp_path, caplog):
    settings = deep.BRIEF if method in deep.METHODS else None
    fleet = semipfl.fit(PEOPLE.select("a"), method=method, settings=settings)
    model = fleet.run(PEOPLE, rounds=2)["b"]
    for place in ("state", "one.spfl"):
        saved = DeviceModel.load(model.save(tmp_path / place))
        np.testing.assert_array_equal(saved.probabilities(X[:9]), model.probabilities(X[:9]))
    shared = fleet.personalise().probabilities(X[::9])
    untrained = method == "semipfl-paper"  # two rounds are too few for its hypernetwork
    assert np.ptp(shared, axis=0).any() != untrained
    assert ("a newcomer gives every window the same answer" in caplog.text) == untrained
    copy = pickle.loads(pickle.dumps(fleet))
    np.testing.assert_array_equal(copy.personalise().probabilities(X[::9]), shared)


def test_a_pickled_fleet_trains_on_as_the_original():
    fleet = semipfl.fit(PEOPLE.select("a"))
    wearers = PEOPLE.select(["b", "d"]).without_labels()
    fleet.run(wearers, rounds=3)
    copy = pickle.loads(pickle.dumps(fleet))
    fleet.personalise(FRAME)  # which must leave no trace
    ours, theirs = (each.run(wearers, rounds=3)["d"].probabilities(X) for each in (fleet, copy))
    np.testing.assert_array_equal(ours, theirs)


def test_a_wearers_labels_are_learnt_by_name(fleet):
    swapped = FRAME.assign(label=FRAME.label.replace({"run": "walk", "walk": "run"}))
    swapped = swapped[swapped.label != "sit"]
    assert fleet.personalise().score(swapped).macro_f1 < 0.2
    assert fleet.personalise(swapped).score(swapped).macro_f1 > 0.9


def test_a_wearer_is_converted_and_left_unchanged(fleet):
    in_g = semipfl.read(SAMPLES[:, ::-1] / 9.80665, columns=["az", "ay", "ax"], rate=25)
    before = in_g.windows()[0]
    ours = fleet.personalise(in_g).probabilities(X)
    expected = fleet.personalise(PEOPLE.select("b").without_labels()).probabilities(X)
    np.testing.assert_allclose(ours, expected, atol=0.02)
    np.testing.assert_array_equal(in_g.windows()[0], before)


def test_saving_spares_a_devices_folder(fleet, tmp_path):
    identity = Identity(name="n", credential="c", address="a", server_name="s", ca_pem="")
    LocalStore(tmp_path).save_identity(identity)
    for place in (tmp_path, tmp_path / "model.spfl"):
        with pytest.raises(StateError, match="folder of a device"):
            fleet.personalise().save(place)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda _: semipfl.read(SAMPLES), SettingsError, "`columns`"),
        (lambda _: semipfl.read(X), DataError, "SemiPFLClassifier"),
        (lambda _: semipfl.read(SAMPLES, columns=["x"], rate=25), DataError, "3 different names"),
        (lambda _: semipfl.read(SAMPLES, columns=CHANNELS, rate=25, labels=[1]), DataError, "1500"),
        (lambda _: semipfl.read(pd.DataFrame(SAMPLES)), DataError, "a name for each column"),
        (lambda _: semipfl.read(FRAME.drop(columns="time")), DataError, "^the DataFrame.*rate"),
        (lambda _: PEOPLE.select("z"), DataError, "not z"),
        (lambda _: semipfl.fit(PEOPLE.without_labels()), DataError, "two classes"),
        (lambda _: semipfl.fit(PEOPLE, method="svm"), SettingsError, "unknown method"),
        (lambda fleet: fleet.personalise(PEOPLE), DataError, "one wearer"),
        (lambda fleet: fleet.personalise(FRAME.drop(columns="accel_z")), DataError, "accel_z"),
        (lambda fleet: fleet.personalise(FRAME.assign(label="swim")), DataError, "swim"),
        (lambda fleet: fleet.run(FRAME.assign(accel_x=0, accel_y=0, accel_z=0)), DataError, "zero"),
        (lambda fleet: fleet.run(FRAME, rounds=-1), SettingsError, "rounds"),
    ],
)
def test_bad_input_is_named(fleet, call, error, cause):
    with pytest.raises(error, match=cause):
        call(fleet)
