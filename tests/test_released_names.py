"""A program written against release 0.1.0 finds every name, with its arguments."""

import importlib
import inspect
import json
import subprocess
import sys
from pathlib import Path

import pytest

from hsbridge.renamed import RENAMED

pytestmark = pytest.mark.filterwarnings("ignore:.* is an old name:DeprecationWarning")

RELEASED = json.loads(Path(__file__).with_name("released_names.json").read_text())


def resolve(name):
    module, _, inner = name.partition(":")
    found = importlib.import_module(module)
    return getattr(found, inner) if inner else found


def test_each_old_name_is_the_new_thing_itself():
    for old, new in RENAMED.items():
        if any(other.startswith(f"{old}.") for other in RENAMED):
            assert resolve(old).__path__ is not None and resolve(new).__path__, old
            continue
        if "." not in old.partition(":")[2]:
            assert resolve(old) is resolve(new), old
            continue
        owner, _, attribute = old.rpartition(".")
        instance = object.__new__(resolve(owner))
        setattr(instance, new, marker := object())
        assert getattr(instance, attribute) is marker, old


@pytest.mark.parametrize("module", RELEASED)
def test_a_released_module_keeps_its_names_and_arguments(module):
    for name, arguments in RELEASED[module].items():
        *owners, last = name.split(".")
        owner = importlib.import_module(module)
        for part in owners:
            owner = getattr(owner, part)
        if owners and any(last in inspect.get_annotations(base) for base in owner.__mro__):
            continue
        assert hasattr(owner, last), name
        if arguments is None:
            continue
        positional, keywords = arguments
        now = inspect.signature(getattr(owner, last)).parameters
        now = {key: value for key, value in now.items() if key not in ("self", "cls")}
        assert set(keywords) <= set(now), name
        # The command line calls a command by keyword, but a program may not.
        assert list(now)[: len(positional)] == positional, name
        for key, added in now.items():
            gathers = added.kind in (added.VAR_POSITIONAL, added.VAR_KEYWORD)
            assert key in positional + keywords or gathers or added.default is not added.empty, name


def test_old_paths_work_in_a_fresh_interpreter():
    program = (
        "import hsagent.delivery.store as old; from hsagent.kiosk import desk;"
        "from hsagent.kiosk.tape import *; from hsagent.rollout import shelf;"
        "print(old.Store.__name__, desk.Desk.__name__, Tape.__name__, shelf.ModelShelf.__name__)"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.split() == ["Outbox", "ExamController", "SoundHistory", "InstalledModels"]


@pytest.mark.parametrize(
    ("line", "successor"),
    [
        ("import hsagent.kiosk.ring", "hsagent.capture.ring"),
        ("from hsagent import textfile", "hsagent.files.text"),
        ("import hsagent.rollout", "hsagent.models.updates"),
        ("from hsagent.capture.history import Tape", "hsagent.capture.history.SoundHistory"),
        ("from hsagent.kiosk.heap import share_between_threads", "hsagent.compatibility.share"),
    ],
)
def test_an_old_name_warns_the_program_of_its_successor(line, successor):
    # By default Python shows the warning only when it points at the program's own line.
    run = subprocess.run([sys.executable, "-c", line], capture_output=True, text=True, check=True)
    assert run.stderr.startswith("<string>:1: DeprecationWarning")
    assert f"use {successor}" in run.stderr


def test_a_moved_module_still_runs_as_a_program(tmp_path):
    command = [sys.executable, "-m", "hstrainer.shipping", str(tmp_path)]
    assert (
        "not a whole model bundle" in subprocess.run(command, capture_output=True, text=True).stderr
    )
