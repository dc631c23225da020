"""Joining the Ray cluster in RAY_ADDRESS, or starting one that stays on this machine."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import har
from har.errors import HarError, InputError
from har.interrupts import keeping_handlers

# Despite its name, this keeps Ray on Linux to loopback too. It is read at import.
ONE_MACHINE = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"


def check_installed() -> None:
    if find_spec("ray") is None:
        raise InputError("sweep.engine=ray needs Ray. Install it: pip install 'har[ray]'")


@contextmanager
def connected() -> Iterator[None]:
    address = os.environ.get("RAY_ADDRESS")
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    if not address or address.startswith(("127.0.0.1:", "localhost:")):
        os.environ.setdefault(ONE_MACHINE, "0")
    import ray

    options: dict[str, Any] = {
        # Nodes need har's libraries, but run this copy of its code.
        "runtime_env": {"py_modules": [str(Path(har.__file__).parent)]},
        "logging_level": logging.ERROR,
        "log_to_driver": False,
    }
    with tempfile.TemporaryDirectory(prefix="har-ray-") as home:
        try:
            with keeping_handlers():
                if address:
                    ray.init(address, **options)
                else:
                    with _no_cloud_lookup(Path(home)):
                        ray.init("local", include_dashboard=False, resources={"TPU": 0}, **options)
        except Exception as error:
            reason = str(error).strip().partition("\n")[0][:200]
            raise HarError(
                f"Cannot {'join RAY_ADDRESS=' + address if address else 'start Ray'}: {reason}\n"
                "Run this on a node of a started cluster, or use sweep.engine=local."
            ) from error
        try:
            yield
        finally:
            ray.shutdown()


@contextmanager
def _no_cloud_lookup(home: Path) -> Iterator[None]:
    """Keep Ray's head from asking cloud metadata addresses where it runs.

    It does not ask if its home folder holds ray_bootstrap_config.yaml.
    """
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    own = str(Path.home())
    os.environ["HOME"] = str(home)
    try:
        yield
    finally:
        os.environ["HOME"] = own
