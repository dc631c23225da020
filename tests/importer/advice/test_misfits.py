"""A scale, an offset and a faulty sensor are told apart, and one device has one sign."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from har.errors import InputError
from tests.importer.making import ACC, GYRO, G, accepted, advice, drafted, filled, plain, read

ERROR = [37, 35, -46]
IOS, ANDROID = (f"platform,standardisation\n{system},false" for system in ("ios", "android"))


def rested(subject="a", downs=((0.6, 0.8, 0),)):
    """12 s at rest in each position, then movement."""
    frame = plain(600 * len(downs) + 400, subject=subject)
    frame.loc[: 600 * len(downs) - 1, ACC] = G * np.repeat(downs, 600, axis=0)
    return frame


def off(frame, error=0, factor=1.0):
    return frame.assign(**dict(zip(ACC, (frame[ACC] / factor + error).to_numpy().T, strict=True)))


def assert_rested(data, n_recordings, expected=None):
    expected = (rested() if expected is None else expected)[ACC + GYRO]
    assert len(data.recordings) == n_recordings
    for recording in data.recordings:
        np.testing.assert_allclose(recording.signal, expected, atol=2e-3)


@pytest.mark.parametrize("factor", [1.0, G, G / 4096], ids=["m/s^2", "g", "counts"])
@pytest.mark.parametrize("error", [ERROR, [40, 40, 40], [0, 0, -60]], ids=str)
def test_one_faulty_sensor_gets_no_factor_of_its_own(error, factor, tmp_path):
    files = {f"{s}.csv": off(rested(s), 0, factor) for s in "ab"}
    files["c.csv"] = off(rested("c"), np.divide(error, factor), factor)
    skip, offset = advice(tmp_path, files, match=r"faulty or has an offset in c\.csv")
    draft = accepted(drafted(tmp_path))
    assert_rested(read(tmp_path, {}, draft)[0], 2)
    offset = offset.replace("ZERO, ZERO, ZERO", ", ".join(map(str, np.divide(error, factor))))
    assert_rested(read(tmp_path, {}, draft.replace(skip, offset))[0], 3)


def test_a_lone_sensor_in_one_position_gets_no_number(tmp_path):
    assert all("FACTOR" in s for s in advice(tmp_path, {"a.csv": off(rested(), ERROR)}))


def test_three_positions_prove_a_scale_or_an_offset(tmp_path):
    frame = rested(downs=[(0.6, 0.8, 0), (0, -0.6, 0.8), (-1, 0, 0)])
    (factor,) = advice(tmp_path / "a", {"a.csv": off(frame, 0, G / 370)})
    assert_rested(read(tmp_path / "a", {}, factor)[0], 1, frame)

    files = {"a.csv": off(frame, 250, G / 370)}
    (offset,) = advice(tmp_path / "b", files, match="with an offset")
    setting = offset.replace("ZERO", "250").replace("FACTOR", str(G / 370))
    assert_rested(read(tmp_path / "b", {}, setting)[0], 1, frame)
    assert "`offset`" in read(tmp_path / "b", {}, "units: {acc: 0.022}")[1]


@pytest.mark.parametrize(("zero", "per_g"), [(31.5, 21), (128, 64), (1.65, 0.33), (338, 67)])
def test_unsigned_values_have_an_offset(zero, per_g, tmp_path):
    own = off(rested(), zero, G / per_g)
    (setting,) = advice(tmp_path, {"a.csv": own}, match="with an offset")
    setting = setting.replace("ZERO", str(zero)).replace("FACTOR", str(G / per_g))
    assert_rested(read(tmp_path, {}, setting)[0], 1)


def test_a_usual_length_in_one_position_proves_nothing_beside_another_length(tmp_path):
    files = {f"{s}.csv": off(rested(s), [85.2, 113.6, 0], G / 370) for s in "ab"}  # 512 at rest
    files["c.csv"] = off(rested("c", [(-0.6, -0.8, 0)]), [85.2, 113.6, 0], G / 370)
    assert advice(tmp_path, files) == ["offset: {acc: ZERO}\nunits: {acc: FACTOR}"]


def test_a_few_whole_counts_are_not_taken_for_metres(tmp_path):
    own = off(plain(), 0, G / 21).round(dict.fromkeys(ACC, 0))
    assert advice(tmp_path, {"a.csv": own})[0] == "units: {acc: FACTOR}"


def test_a_file_in_counts_among_others_in_g_is_no_fault(tmp_path):
    files = {"a.csv": off(rested(), 0, G), "b.csv": off(rested("b"), 0, G / 256)}
    (factor,) = advice(tmp_path, files)
    assert_rested(read(tmp_path, {}, factor)[0], 2)


def test_each_device_in_a_file_gets_its_own_factor(tmp_path):
    parts = {"wrist": G / 256, "ankle": G / 4096, "hip": 1.0}
    frame = pd.concat(
        [rested()[["time", "subject", "label"]]]
        + [
            off(rested(), 0, factor)[ACC].add_prefix(f"{place}_") for place, factor in parts.items()
        ],
        axis=1,
    )
    data, warned = read(tmp_path, {}, accepted(drafted(tmp_path, {"a.csv": frame})))
    np.testing.assert_allclose(data.recordings[0].signal, np.tile(rested()[ACC], 3), atol=2e-3)
    assert not warned


def test_no_setting_is_advised_for_one_persons_rows_of_a_file(tmp_path):
    frame = pd.concat([rested("a"), rested("b"), off(rested("c"), ERROR)])
    with pytest.raises(InputError, match="only for the rows of c") as refusal:
        read(tmp_path, {"all.csv": frame})
    assert "mapping.yaml" not in str(refusal.value)


def take(folder, sign, metadata=None):
    files = {f"{folder}/a.csv": off(rested(folder[0]), 0, sign)[: 1000 - len(folder)]}
    return files | ({f"{folder}/Metadata.csv": metadata} if metadata else {})


def are_upright(data):
    return [bool(recording.signal[0, 1] > 0) for recording in data.recordings]


def test_takes_without_metadata_follow_their_device(tmp_path):
    data, warned = read(tmp_path, take("a", -1, IOS) | take("bb", -1))
    assert are_upright(data) == [True, True]
    assert "bb/a.csv: 'acc_x' does not say which system" in warned


def test_among_two_systems_a_take_follows_its_person_or_is_asked_about(tmp_path):
    files = take("a/1", -1, IOS) | take("a/22", -1) | take("b/1", 1, ANDROID) | take("b/22", 1)
    assert are_upright(read(tmp_path, files)[0]) == [True] * 4
    ios, _ = advice(tmp_path, take("c", -1), match="which system")
    assert are_upright(read(tmp_path, {}, ios)[0]) == [True] * 5


def test_gravity_in_a_file_of_its_own_has_the_sign_of_apples_acceleration(tmp_path):
    down, frame = np.array([1.0, 9.5, -2.0]), plain()
    parts = {"userAcceleration": frame[ACC] - down, "gravity": frame[ACC] * 0 + down}
    files = {
        f"take/{name}.csv": (values / -G).set_axis(list("xyz"), axis=1).assign(time=frame.time)
        for name, values in parts.items()
    }
    data, _ = read(tmp_path, files)
    np.testing.assert_allclose(data.recordings[0].signal, frame[ACC], atol=1e-4)


@pytest.fixture
def failing(real_data, tmp_path):
    return lambda name: shutil.copytree(Path(real_data("../failing")) / name, tmp_path / name)


def assert_study(data, n_subjects, classes, rate_hz, n_rows, mean):
    signal = np.vstack([recording.signal for recording in data.recordings])
    assert (len(data.subjects), data.classes) == (n_subjects, classes)
    assert (data.rate_hz, len(signal)) == (rate_hz, n_rows)
    assert signal[:, :3].mean(axis=0) == pytest.approx(mean, abs=0.01)


def with_mapping(folder, setting):
    return read(folder, {}, f"{(folder / 'mapping.yaml').read_text()}\n{setting}")


def test_collars_of_which_one_is_faulty(failing):
    skip, offset = advice(folder := failing("faulty_sensor_rescaled"), match="105_.*106_")
    given = (folder / "mapping.yaml").read_text()
    data, warned = read(folder, {}, given + offset.replace("ZERO, ZERO, ZERO", "37, 35, -46"))
    assert_study(data, 3, ("resting", "walking"), 10, 900, (9.84, -2.43, 0.22))
    assert not warned
    assert read(folder, {}, given + skip)[0].subjects == ["1117", "2217"]


def test_collars_with_a_chips_prefix(failing):
    data, warned = read(failing("chip_prefix_columns"))
    assert_study(data, 3, ("resting", "walking"), 10, 900, (9.84, -2.43, 0.22))
    assert (len(data.recordings), len(data.channels), warned) == (6, 6, "")
    assert np.abs(data.recordings[-1].signal[:, 3:]).max() < 5


def test_counts_of_six_bits(failing):
    (setting,) = advice(folder := failing("small_offset_counts"), match="with an offset")
    data, warned = with_mapping(folder, setting.replace("ZERO", "31.5").replace("FACTOR", "0.467"))
    assert_study(data, 7, ("comb_hair", "liedown_bed", "walk"), 32, 3520, (-7.26, 0.53, 1.73))
    assert not warned


def test_counts_beside_a_readme(failing):
    draft = drafted(folder := failing("readme_taken_for_data"))
    assert "<0.038307>" in draft
    data, warned = read(folder, {}, filled(draft, *ACC, *GYRO, 50, 0.038307, 0.0010653))
    assert_study(data, 3, ("d01", "d07"), 50, 1500, (9.81, -2.40, 0.27))
    assert not warned


def test_an_iphone_with_metadata_in_one_take(failing):
    data, _ = read(failing("sign_from_one_take"))
    first = {r.name.rpartition("/")[2]: r.signal[0, :3] for r in data.recordings}
    assert first["Walking_1"] == pytest.approx([-0.261, 0.653, -0.852], abs=1e-3)
    assert first["Walking_2"] == pytest.approx([3.794, 1.286, 1.766], abs=1e-3)
    assert [channel.sensor for channel in data.channels[::3]] == ["linear_acc", "gyro"]
    assert (data.rate_hz, sum(map(len, data.recordings))) == (50, 400)
