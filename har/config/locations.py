"""Where the shipped YAML files are: inside the package in a wheel, beside it in a checkout."""

from pathlib import Path

from har import plugins

_PACKAGE = Path(__file__).resolve().parents[1]
_IN_WHEEL = (_PACKAGE / "conf" / "train.yaml").exists()

CONF = _PACKAGE / "conf" if _IN_WHEEL else _PACKAGE.parent / "conf"
SWEEPS = _PACKAGE / "conf" / "sweeps" if _IN_WHEEL else _PACKAGE.parent / "sweeps"
DEFAULT_SWEEP = "hatrnet"


def further_options(extra_options: Path | None) -> list[Path]:
    """The folders of plugins' options, and the user's own."""
    of_plugins = (folder / "conf" for folder in plugins.folders().values())
    return [folder for folder in (*of_plugins, extra_options) if folder and folder.is_dir()]


def groups(extra_options: Path | None = None, conf: Path | None = None) -> dict[str, list[str]]:
    """Each config group with the names of its options. `conf` stands in for conf/."""
    roots = [conf or CONF, *further_options(extra_options)]
    names = sorted({path.parent.name for path in roots[0].glob("*/*.yaml")} - {SWEEPS.name})
    return {
        name: sorted({path.stem for root in roots for path in (root / name).glob("*.yaml")})
        for name in names
    }


def sweeps(folder: Path | None = None) -> list[str]:
    return sorted(path.stem for path in (folder or SWEEPS).glob("*.yaml"))
