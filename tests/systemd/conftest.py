import os
import subprocess
import sys

import pytest

from tests.support.delivery import REPOSITORY

# Runs a script as if on a 64-bit ARM board with another glibc.
ON_ARM = """
import os, platform, runpy, sys
os.confstr = lambda name: 'glibc ' + os.environ['ARM_GLIBC']
platform.machine = lambda: 'aarch64'
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name='__main__')
"""

# Stands in for a system Python, pip and uv, which would download for minutes. A virtual
# environment that it makes runs the tests' own Python, where hsagent is already installed.
FAKE_PYTHON = f"""
echo "$0 $*" >>"$CALLS"
[ "${{0##*/}}" != hsdashboard ] || exec "{sys.executable}" -m hsdashboard "$@"
case "$1 $2" in
"-c "*) [ -z "$OLD_PYTHON" ] ;;
"-I -B") exec "{sys.executable}" -I -S ${{ARM_GLIBC:+-c "{ON_ARM}"}} "${{@:3}}" ;;
"-m venv") rm -rf "$4"; for n in python uv hsdashboard; do install -D "$0" "$4/bin/$n"; done ;;
"-m pip") [ -z "$NO_NETWORK" ] ;;
"python install") install -D "$0" "$UV_PYTHON_INSTALL_DIR/cpython-3.11.9-linux/bin/python3.11" ;;
*) exec "{sys.executable}" "$@" ;;
esac
"""


@pytest.fixture
def root(tmp_path):
    return tmp_path / "a root"


@pytest.fixture
def program(tmp_path, monkeypatch):
    """Puts a shell script on the PATH, ahead of any real program of that name."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")

    def write(name, script):
        (folder / name).write_text(f"#!/bin/bash\n{script}\n")
        (folder / name).chmod(0o755)
        return folder / name

    return write


@pytest.fixture
def installer(tmp_path, root, program):
    program("python3", FAKE_PYTHON)

    def named(script):
        def run(*arguments, **environment):
            command = [REPOSITORY / "systemd" / script, "--root", root, *arguments]
            environment = os.environ | {"CALLS": str(tmp_path / "calls")} | environment
            return subprocess.run(command, env=environment, capture_output=True, text=True)

        return run

    return named
