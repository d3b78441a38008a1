"""The script that tries a release and goes back. scripts/check-systemd runs it under systemd."""

import fcntl
import itertools
import os
import shutil

import pytest

from hsagent.software.installation import Installation
from hsagent.software.snapshot import take_snapshot
from tests.support.releases import switch

CRASH = {"SERVICE_RESULT": "signal", "EXIT_STATUS": "SEGV"}


@pytest.fixture
def staged(tmp_path, program):
    """Makes a kiosk that is ready to switch. With CUT_AT set, the power fails at that command."""
    for name in ("ln", "mv", "rm", "sync"):
        real = "true" if name == "sync" else shutil.which(name)
        count = f'echo >>"{tmp_path}/count"; mapfile <"{tmp_path}/count"'
        cut = '[ "${#MAPFILE[@]}" != "$CUT_AT" ] || { exec 9<&-; kill -9 $PPID; exit 1; }'
        program(name, f'{count}; {cut}; {real} "$@"')
    numbers = itertools.count()

    def make():
        opt, state = (tmp_path / f"{name} {next(numbers)}" for name in ("opt", "state"))
        for folder in (opt / "a", opt / "b", state):
            folder.mkdir(parents=True)
        (opt / "b/order").write_text("order-1\n")
        (opt / "current").symlink_to("a")
        (opt / "staged").symlink_to("b")
        take_snapshot(state, opt / "a")
        (tmp_path / "count").write_text("")
        return opt, state

    return make


def links(opt):
    return {path.name: path.readlink().name for path in opt.iterdir() if path.is_symlink()}


@pytest.mark.parametrize("last", ["ExecStartPost", "ExecStopPost"])
def test_after_a_power_cut_at_any_step_no_unproven_release_stays(staged, last):
    ends = []
    for step in itertools.count(1):
        opt, state = staged()
        cut = {"CUT_AT": str(step)} | CRASH
        was_cut = switch("ExecStartPre", opt, state, **cut) or switch(last, opt, state, **cut)
        assert switch("ExecStartPre", opt, state) == 0
        ends.append((links(opt), Installation(opt / "a").failure("order-1")))
        if not was_cut:
            break
    on_trial = {"current": "b", "previous": "a"}, None
    power = {"current": "a"}, "went back: the power failed before it had passed its trial"
    crashed = {"current": "a"}, "went back: it was killed by the signal SEGV"
    final = ({"current": "b"}, None) if last == "ExecStartPost" else crashed
    assert [end for end, _ in itertools.groupby(ends)] == [on_trial, power, final]


def test_it_waits_for_the_agents_word_and_for_the_installer(staged):
    opt, state = staged()
    installer = os.open(opt, os.O_RDONLY)
    fcntl.flock(installer, fcntl.LOCK_EX)
    switch("ExecStartPre", opt, state)
    os.close(installer)
    shutil.rmtree(state / "before-upgrade")
    for step in ("ExecStartPre", "ExecStartPost", "ExecStopPost"):
        assert switch(step, opt, state, **CRASH) == 0
    assert links(opt) == {"current": "a", "staged": "b"}


def test_it_goes_back_even_if_the_reason_cannot_be_written(staged):
    opt, state = staged()
    (opt / "failure.new").mkdir()
    switch("ExecStartPre", opt, state)
    switch("ExecStopPost", opt, state, **CRASH)
    assert links(opt) == {"current": "a"}
