import numpy as np
import pytest

from har.data.recording import attitude_channels, device_channels
from har.data.selecting import choose_channels
from har.datasets import dlr, dsads
from har.datasets.loading import READERS, load_dataset
from har.errors import DataUnavailableError, InputError


def test_order_is_the_users_placement_by_placement():
    chosen = choose_channels(dsads.CHANNELS, ["mag", "acc"], ["left_leg", "torso"], "dataset")
    assert chosen == (
        device_channels("left_leg", "mag", "acc") + device_channels("torso", "mag", "acc")
    )


def test_attitude_stays_but_cannot_be_chosen():
    chosen = choose_channels(dlr.CHANNELS, ["gyro"], None, "dataset")
    assert chosen == device_channels("waist", "gyro") + attitude_channels("waist")
    with pytest.raises(InputError, match=r"Choose from: acc, gyro, mag\.$"):
        load_dataset("dlr", sensors=["attitude"])


def test_columns_move_with_their_names():
    whole, chosen = load_dataset("demo"), load_dataset("demo", sensors=["gyro", "acc"])
    assert chosen.channels == device_channels("waist", "gyro", "acc")
    np.testing.assert_array_equal(
        chosen.recordings[0].signal, np.roll(whole.recordings[0].signal, 3, axis=1)
    )


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("dsads", {"sensors": ["gyr"]}, r"other\.sensors 'gyr'\. Did you mean 'gyro'"),
        ("dsads", {"placements": ["waist"]}, r"other\.placements 'waist'.* torso, right_arm"),
        ("wisdm", {"sensors": ["acc", "acc"]}, r"other\.sensors lists 'acc' twice"),
        ("sbhar", {"placements": []}, r"other\.placements is empty.* waist"),
        ("sbhar", {"path": "nowhere"}, r"other\.path: nowhere does not exist"),
        ("sbhar", {"url": "sbhar.zip"}, r"other\.url must start"),
        ("demo", {"classes": 3}, r"other\.classes=3"),
        ("demo", {"classes": ["a", "b"]}, r"class in other\.classes"),
        ("demo", {"path": "."}, r"other=demo is simulated"),
        ("wisdom", {}, r"other\.name 'wisdom'\. Did you mean 'wisdm'"),
    ],
)
def test_refusals_name_the_setting_before_any_download(cache, name, options, message):
    with pytest.raises(InputError, match=message):
        load_dataset(name, key="other", **options)


@pytest.mark.parametrize("name", READERS)
def test_no_test_can_reach_a_real_server(cache, name):
    with pytest.raises(DataUnavailableError, match="no lasting address"):
        load_dataset(name)
