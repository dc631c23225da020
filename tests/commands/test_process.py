"""What a command may do to its process, and a library call may not."""

import logging
import os
import subprocess
import sys

import pytest

from har.cli.command import guarded
from har.inference.bundle import save_bundle
from har.inference.model import Single
from har.models.classifier import Blueprint, Classifier
from har.signals.framing import Framing
from har.signals.frontend import Frontend
from tests.reporting.test_audit import person
from tests.support import CHANNELS

VARIABLES = "GOMP_SPINCOUNT", "ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"
LIBRARY_USE = f"""
import gc, logging, os, signal, sys, warnings
warnings.simplefilter("ignore")
def state():
    handlers = [signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM)]
    variables = [os.environ.get(name) for name in {VARIABLES}]
    return handlers, logging.root.handlers[:], gc.get_freeze_count(), variables, sys.stdout
before = state()
import har
har.load("bundle").predict(har.read("a.csv"))
har.load("bundle").predict("a.csv")
assert state() == before
assert not {{"har.terminal", "matplotlib"}} & set(sys.modules)
"""
TALKATIVE_COMMAND = """
import os, sys
from har import terminal
from har.cli.command import guarded
def work():
    for _ in range(3):
        terminal.say("epoch")
        terminal.warn("careful")
        print("plain")
    open("done", "w").write(os.environ["GOMP_SPINCOUNT"])
sys.exit(guarded(work))
"""


def python(code, folder, **options):
    bare = {name: value for name, value in os.environ.items() if name not in VARIABLES}
    return subprocess.run([sys.executable, "-c", code], cwd=folder, env=bare, **options)


def test_reading_and_predicting_print_nothing_and_leave_the_process_alone(tmp_path):
    settings = {"first_units": 4, "second_units": 3}
    blueprint = Blueprint(
        "lstm", settings, Frontend(CHANNELS, 50.0, Framing("window", 64, 64)), ("a", "b")
    )
    save_bundle(Single(Classifier(blueprint)), tmp_path / "bundle")
    person(0).drop(range(500, 700)).to_csv(tmp_path / "a.csv", index=False)
    done = python(LIBRARY_USE, tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr, done.returncode) == ("", "", 0)


@pytest.mark.parametrize("closed", [["stdout"], ["stderr"], ["stdout", "stderr"]])
def test_a_closed_pipe_does_not_stop_a_command(closed, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    done = python(TALKATIVE_COMMAND, tmp_path, **dict.fromkeys(closed, writer))
    os.close(writer)
    assert (done.returncode, (tmp_path / "done").read_text()) == (0, "2000")


def test_the_log_is_printed_in_a_command_and_is_a_python_warning_outside(capsys):
    def speak():
        logging.getLogger("har.datasets").info("Read [b]100%")
        logging.getLogger("har.datasets").warning("A gap")

    assert guarded(speak) == 0
    assert capsys.readouterr() == ("Read [b]100%\n", "Warning: A gap\n")
    with pytest.warns(UserWarning, match="A gap") as caught:
        speak()
    assert [warning.filename for warning in caught] == [__file__]
    assert capsys.readouterr() == ("", "")
