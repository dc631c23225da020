"""Where the shipped YAML files are: inside the package in a wheel, beside it in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_IN_WHEEL = (_PACKAGE / "conf" / "train.yaml").exists()

CONF = _PACKAGE / "conf" if _IN_WHEEL else _PACKAGE.parent / "conf"
SWEEPS = _PACKAGE / "conf" / "sweeps" if _IN_WHEEL else _PACKAGE.parent / "sweeps"


def groups(extra_options: Path | None = None) -> dict[str, list[str]]:
    """Each config group with the names of its options."""
    roots = [CONF, extra_options] if extra_options else [CONF]
    names = sorted({path.parent.name for path in CONF.glob("*/*.yaml")} - {SWEEPS.name})
    return {
        name: sorted({path.stem for root in roots for path in (root / name).glob("*.yaml")})
        for name in names
    }


def sweeps() -> list[str]:
    return sorted(path.stem for path in SWEEPS.glob("*.yaml"))
