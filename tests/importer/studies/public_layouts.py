"""The layouts of public studies that har has no reader for, filled with simulated motion.

Each function writes a small copy of one study's folder, as its description lays it out, and
returns what a reader should find there.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import scipy.io
from scipy.spatial.transform import Rotation

G = 9.80665
SECONDS = 6
# Tilt from upright in degrees, steps per second, and bounce in m/s^2.
MOTIONS = {"walk": (0, 1.8, 2.5), "run": (8, 2.8, 6), "sit": (35, 0, 0), "lie": (85, 0, 0)}


@dataclass
class Study:
    rate_hz: float
    sensors: list[tuple[str, str]]  # (placement, sensor); "" where the files name no placement
    bouts: dict = field(default_factory=dict)  # by (person, class): signals in SI units
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def move(self, person, label, motion):
        """Simulates a bout, with three columns for each sensor, and remembers it."""
        tilt, steps_hz, bounce = MOTIONS[motion]
        pace = steps_hz * self.rng.uniform(0.9, 1.1)
        phase = 2 * np.pi * pace * np.arange(round(SECONDS * self.rate_hz)) / self.rate_hz
        sway = np.column_stack([np.sin(phase), 0.3 * np.sin(phase / 2), 0.5 * np.cos(phase)])
        places = list(dict.fromkeys(place for place, _ in self.sensors))
        columns = []
        for place, sensor in self.sensors:
            worn = Rotation.from_euler("yz", [tilt + 10, 20 + 50 * places.index(place)], True)
            clean, noise = {
                "acc": (bounce * sway + [G, 0, 0], 0.05),
                "linear_acc": (bounce * sway, 0.05),
                "gyro": (0.3 * bounce * sway[:, ::-1], 0.01),
                "mag": (sway + np.array([-40, 20, 5]), 0.3),
            }[sensor]
            columns.append(worn.apply(clean) + self.rng.normal(0, noise, sway.shape))
        self.bouts.setdefault((person, label), []).append(np.hstack(columns))
        return np.hstack(columns)

    def seconds(self, signal):
        return np.arange(len(signal)) / self.rate_hz


def worn_at(places, *sensors):
    return [(place, sensor) for place in places for sensor in sensors]


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


def rows(*columns, sep=",", cell="%.6g", end=""):
    table = np.column_stack(columns)
    line = sep.join([cell] * table.shape[1] if isinstance(cell, str) else cell) + end + "\n"
    return "".join(line % tuple(row) for row in table.tolist()).replace("nan", "NaN")


def readme(path):
    """Prose, with a table of people in it as most studies have."""
    people = "".join(f"{n}\t{60 + 3 * n}\t{165 + n}\t{20 + n}\n" for n in range(1, 19))
    write(path, f"About these recordings\n\nWho took part:\nid\tkg\tcm\tage\n{people}\nCite us.\n")


def mobifall(folder):
    """A file for each sensor, with the column names in a comment far above the rows."""
    study = Study(100, worn_at([""], "acc", "gyro"))
    readme(folder / "DataDescribe.txt")
    acts = {"ADL/WAL": "walk", "ADL/JOG": "run", "ADL/SCH": "sit", "FALLS/FOL": "lie"}
    for person, trial in np.ndindex(3, 2):
        for number, (place, motion) in enumerate(acts.items(), 1):
            who, code = person + 1, place[-3:]
            signal = study.move(str(who), code, motion)
            ns = 2318294309000 * who + np.round(study.seconds(signal) * 1e9)
            files = {
                "acc": ("Acceleration, with gravity.", "x,y,z(m/s^2)", signal[:, :3]),
                "gyro": ("Angular velocity.", "x,y,z(rad/s)", signal[:, 3:]),
                "ori": ("Angles.", " Azimuth , Pitch, Roll(degrees)", 9 * signal[:, :3] + 90),
            }
            for sensor, (title, names, values) in files.items():
                stamps = ns + 1000 * study.rng.integers(0, 400, len(ns))
                write(
                    folder / f"sub{who}/{place}/{code}_{sensor}_{who}_{trial + 1}.txt",
                    f"#{title}\n#timestamp(ns),{names}\n#Datetime: 05/07/2013 11:2{trial}:39\n"
                    f"{'#' * 42}\n#Activity: {number} - {code} - {motion} - {SECONDS}s\n"
                    f"#Subject ID: {who}\n#First Name: sub{who}\n#Last Name: sub{who}\n#Age: 32\n"
                    f"#Height(cm): 180\n#Weight(kg): 85\n#Gender: Male\n{'#' * 42}\n\n\n@DATA\n"
                    + rows(stamps, values, sep=", ", cell=["%d", *["%.7g"] * 3]),
                )
    return study


def sisfall(folder):
    """Nine columns of counts without names or times, and a semicolon after each row."""
    study = Study(200, worn_at([""], "acc", "gyro"))
    readme(folder / "Readme.txt")
    for person in ("SA01", "SA02", "SE01"):
        for code, motion in {"D01": "walk", "D03": "run", "D07": "sit", "F01": "lie"}.items():
            for trial in range(0 if (person, code) == ("SE01", "F01") else 1 + (code > "D03")):
                acc, gyro = np.hsplit(study.move(person, code, motion), 2)
                counts = np.hstack([acc / G * 256, np.degrees(gyro) * 2**16 / 4000, acc / G * 1024])
                text = rows(counts.round(), cell="%4d", end=";")
                write(folder / person / f"{code}_{person}_R0{trial + 1}.txt", text)
    return study


def pamap2(folder):
    """54 columns without names: time, class, a sparse heart rate, and 17 for each device."""
    study = Study(100, worn_at(["hand", "chest", "ankle"], "acc", "gyro", "mag"))
    write(folder / "readme.pdf", "%PDF-1.4\n")
    protocol = {"1": "lie", "0": "walk", "2": "sit", "4": "walk", "5": "run"}
    files = {f"Protocol/subject10{n}": protocol for n in (1, 2, 3)}
    for name, acts in (files | {"Optional/subject101": {"0": "walk", "9": "sit"}}).items():
        signal = np.vstack([study.move(name[-3:], *act) for act in acts.items()])
        n = len(signal)
        pulse = np.where(np.arange(n) % 11, np.nan, 100 + np.arange(n) // 200)
        columns = [
            8.38 + study.seconds(signal),
            np.repeat([*map(int, acts)], n // len(acts)),
            pulse,
        ]
        for device in np.hsplit(signal, 3):
            block = np.column_stack(
                [np.full(n, 30.375), device[:, :3], device, np.tile([1, 0, 0, 0], (n, 1))]
            )
            block[:, 4:7] += study.rng.normal(0, 0.05, (n, 3))
            block[study.rng.integers(1, n - 1, 3)] = np.nan  # lost by the radio
            columns.append(block)
        write(folder / f"{name}.dat", rows(*columns, sep=" "))
    return study


def mhealth(folder):
    """24 columns without names or times, two of them an ECG, in files that end in .log."""
    study = Study(50, [("chest", "acc"), *worn_at(["ankle", "arm"], "acc", "gyro")])
    readme(folder / "README.txt")
    acts = {"0": "walk", "2": "sit", "3": "lie", "4": "walk", "11": "run"}
    for person in ("1", "2", "10"):
        signal = np.vstack([study.move(person, *act) for act in acts.items()])
        chest, ankle, ankle_gyro, arm, arm_gyro = np.hsplit(signal, 5)
        ecg, field = np.hsplit(study.rng.normal(0, 0.4, (len(signal), 8)), [2])
        ankle = np.hstack([ankle, np.degrees(ankle_gyro), field[:, :3]])
        arm = np.hstack([arm, np.degrees(arm_gyro), field[:, 3:]])
        labels = np.repeat([*map(int, acts)], len(signal) // len(acts))
        text = rows(chest, ecg, ankle, arm, labels, sep="\t", cell="%.5g")
        write(folder / f"mHealth_subject{person}.log", text)
    return study


def usc_had(folder):
    """A MATLAB file for each trial, named by the numbers of its activity and trial."""
    study = Study(100, worn_at([""], "acc", "gyro"))
    readme(folder / "Readme.txt")
    write(folder / "displayData_acc.m", "load('Subject1/a1t1.mat');\nplot(sensor_readings);\n")
    for person, trial in np.ndindex(3, 2):
        (own := folder / f"Subject{person + 1}").mkdir(exist_ok=True)
        for number, motion in {"1": "walk", "6": "run", "8": "sit", "10": "lie"}.items():
            acc, gyro = np.hsplit(study.move(str(person + 1), number, motion), 2)
            about = {"title": "USC-HAD", "version": "1.0", "subject": str(person + 1), "age": "27"}
            about |= {"activity": motion, "activity_number": number, "trial": str(trial + 1)}
            about |= {"height": "164cm", "weight": "43kg", "sensor_location": "front-right-hip"}
            readings = {"sensor_readings": np.hstack([acc / G, np.degrees(gyro)])}
            scipy.io.savemat(own / f"a{number}t{trial + 1}.mat", about | readings)
    return study


def ku_har(folder):
    """Numbered folders of classes. Each sensor has its own time column, and gravity is removed."""
    study = Study(100, worn_at([""], "linear_acc", "gyro"))
    acts = {"1.Sit": "sit", "5.Lay": "lie", "11.Walk": "walk", "14.Run": "run"}
    for (name, motion), letter in zip(acts.items(), "BFLO", strict=True):
        for person in ("1001", "1002", "1003", "1004")[motion in ("walk", "run") :]:
            for trial in range(1 + (person == "1002")):
                acc, gyro = np.hsplit(study.move(person, name.split(".")[1], motion), 2)
                times = study.seconds(acc) + study.rng.integers(1, 4, (2, len(acc))) / 1000
                text = rows(times[0], acc, times[1], gyro, cell="%.5g")
                write(folder / name / f"{person}_{letter}_{trial + 1}.csv", text)
    return study


def harth(folder):
    """Two accelerometers named by placement alone. Some files have a column of row numbers."""
    study = Study(50, worn_at(["back", "thigh"], "acc"))
    acts = {"7": "sit", "1": "walk", "2": "run", "8": "lie"}
    for person, index in {"S006": None, "S008": None, "S015": "index", "S023": ""}.items():
        signal = np.vstack([study.move(person, *act) for act in acts.items()])
        names = [f"{place}_{axis}" for place in ("back", "thigh") for axis in "xyz"]
        table = pd.DataFrame(signal / G, columns=names).round(6)
        table.insert(0, "timestamp", pd.date_range("2019-01-12", periods=len(table), freq="20ms"))
        table["label"] = np.repeat(list(acts), len(table) // len(acts))
        if index is not None:
            table.insert(1 if index else 0, index, table.index)
        write(folder / f"{person}.csv", table.to_csv(index=False))
    return study


def hhar(folder):
    """A file for each sensor, with all people and their two watches one below the other."""
    study = Study(100, worn_at([""], "acc", "gyro"))
    readme(folder / "readme.txt")
    acts = {"sit": "sit", "null": "lie", "walk": "walk", "stairsup": "run"}
    tables = {"accelerometer": [], "gyroscope": []}
    for hour, person in enumerate("abc"):
        for watch in (1, 2):
            signal = np.vstack([study.move(person, *act) for act in acts.items()])
            ms = 3_600_000 * hour + np.round(1000 * study.seconds(signal)).astype(int)
            for parts, values in zip(tables.values(), np.hsplit(signal, 2), strict=True):
                columns = {
                    "Index": range(len(ms)),
                    "Arrival_Time": 1424696638740 + ms // 250 * 250,  # sent in batches
                    "Creation_Time": 27920678471000 * watch + ms * 1_000_000,
                    **dict(zip("xyz", values.T.round(6), strict=True)),
                    "User": person,
                    "Model": "gear",
                    "Device": f"gear_{watch}",
                    "gt": np.repeat(list(acts), len(ms) // len(acts)),
                }
                parts.append(pd.DataFrame(columns))
    for sensor, parts in tables.items():
        write(folder / f"Watch_{sensor}.csv", pd.concat(parts).to_csv(index=False))
    return study


def capture24(folder):
    """Compressed files whose classes hold semicolons, beside two tables that are not signals."""
    study = Study(100, worn_at([""], "acc"))
    acts = {
        "7030 sleeping;MET 0.95": "lie",
        "": "run",
        "home;desk;11580 typing, reading;MET 1.5": "sit",
        "leisure;17250 walking;MET 3.0": "walk",
    }
    write(folder / "metadata.csv", "pid,age,sex\nP001,38-52,F\nP002,30-37,F\nP003,53+,M\n")
    coarse = pd.DataFrame({"annotation": list(acts), "label:Walmsley2020": list(acts.values())})
    coarse.drop(1).to_csv(folder / "annotation-label-dictionary.csv", index=False)
    for person in ("P001", "P002", "P003"):
        signal = np.vstack([study.move(person, *act) for act in acts.items()])
        table = pd.DataFrame(signal / G, columns=list("xyz")).round(8)
        times = pd.date_range("2016-11-13 02:18", periods=len(table), freq="10ms")
        table.insert(0, "time", times.strftime("%Y-%m-%d %H:%M:%S.%f"))
        table["annotation"] = np.repeat(list(acts), len(table) // len(acts))
        table.to_csv(folder / f"{person}.csv.gz", index=False)
    return study


def hugadb(folder):
    """Counts of six devices without times. A column has the class, also in 'various' files."""
    study = Study(59, worn_at(["rf", "rs", "rt", "lf", "ls", "lt"], "acc", "gyro"))
    names = [f"{sensor}_{place}_{axis}" for place, sensor in study.sensors for axis in "xyz"]
    per_count = np.tile(np.repeat([2 * G, np.radians(2000)], 3), 6) / 2**15
    files = {
        "walking_{}_00": {"1": "walk"},
        "walking_{}_01": {"1": "walk"},
        "sitting_in_car_{}_00": {"12": "sit"},
        "various_{}_00": {"5": "sit", "1": "walk", "2": "run"},
    }
    for person in ("01", "02", "03"):
        for name, acts in files.items():
            signal = np.vstack([study.move(person, *act) for act in acts.items()])
            emg = study.rng.integers(110, 140, (len(signal), 2))
            labels = np.repeat([*map(int, acts)], len(signal) // len(acts))
            write(
                folder / f"HuGaDB_v1_{name.format(person)}.txt",
                f"#Activity\t{' '.join(acts.values())}\n#ActivityID\t{' '.join(acts)}\n"
                "#Date-Time\t10-14-16-25\n"
                + "\t".join([*names, "EMG_r", "EMG_l", "act\n"])
                + rows((signal / per_count).round(), emg, labels, sep="\t", cell="%d"),
            )
    return study


def hmp(folder):
    """Folders of classes, a date before each person's code, and 0 to 63 for -1.5 to 1.5 g."""
    study = Study(32, worn_at([""], "acc"))
    readme(folder / "README.txt")
    readme(folder / "MANUAL.txt")
    write(folder / "displayTrial.m", "function displayTrial(trial)\nplot(load(trial));\n")
    acts = {"Walk": "walk", "Climb_stairs": "walk", "Eat_soup": "sit", "Liedown_bed": "lie"}
    for minute, (name, motion) in enumerate(acts.items()):
        for day, person in enumerate(["f1", "f1", "m1", "m2", "f2"][: 5 - minute % 2]):
            coded = ((study.move(person, name, motion) / G + 1.5) * 21).round()
            stem = f"Accelerometer-2011-03-2{day}-10-{24 + minute}-{39 - day}-{name.lower()}"
            write(folder / name / f"{stem}-{person}.txt", rows(coded, sep=" ", cell="%d"))
            if name == "Walk" and day < 3:
                copy = folder / "Walk_MODEL" / f"{stem}-{person}.txt"
                write(copy, rows(coded, sep=" ", cell="%d"))
    return study


LAYOUTS = (
    *(mobifall, sisfall, pamap2, mhealth, usc_had, ku_har),
    *(harth, hhar, capture24, hugadb, hmp),
)
