"""The package as users get it: built from the checkout, installed elsewhere, with no network."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import soundfile

from hsagent.models.catalogue import DEFAULT_MODELS
from hsbridge.simulator import simulate

CHECKOUT = Path(__file__).resolve().parents[1]
PACKAGES = (
    "firmware_bridge/hsbridge",
    "agent/hsagent",
    "trainer/hstrainer",
    "dashboard/hsdashboard",
)
KERNELS = """
from hsagent.analysis.features.entropy import kernel_name
from hsagent.analysis.segmenter.viterbi import COMPILED
print(kernel_name().split()[0], COMPILED)
"""

pytestmark = pytest.mark.skipif(not (CHECKOUT / ".git").exists(), reason="needs a git checkout")


def run(*command, cwd, **environment):
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """What a commit of the working tree would hold, so no build products."""
    listed = run(
        "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=CHECKOUT
    )
    for name in listed.split("\0"):
        if (CHECKOUT / name).is_file():
            (tmp_path / "source" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, tmp_path / "source" / name)
    return tmp_path / "source"


def install(requirement, site, **environment):
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--no-compile"]
    pip = [sys.executable, "-m", "pip", "install", "--target", site]
    run(*pip, *offline, requirement, cwd=site.parent, **environment)


def run_installed(site, *arguments):
    # -S keeps the dependencies' folder from loading its .pth files, which lead to the checkout.
    path = os.pathsep.join(
        [str(site), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    )
    return run(sys.executable, "-S", *arguments, cwd=site.parent, PYTHONPATH=path)


def assert_screens(site):
    heart = simulate(12, heart_rate_bpm=80)
    soundfile.write(site.parent / "heart.wav", heart.samples, heart.rate_hz)
    result = json.loads(run_installed(site, site / "bin/hsagent", "analyze", "--json", "heart.wav"))
    assert result["status"] == "ok"
    assert result["heart_rate_bpm"] == pytest.approx(80, abs=3)
    assert all(f"{name}@" in str(result["findings"]) for name in DEFAULT_MODELS)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_wheel_from_the_sdist_holds_every_file_and_runs_with_its_kernels(source, tmp_path):
    expected = {
        path.relative_to((source / package).parent)
        for package in PACKAGES
        for path in (source / package).rglob("*")
        if path.is_file() and path.suffix != ".c"
    }
    # With neither --sdist nor --wheel, this makes the wheel out of the sdist.
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source)
    (wheel,) = source.glob("dist/*-abi3-*.whl")
    site = tmp_path / "site"
    install(wheel, site)
    shutil.rmtree(source)
    assert not {str(path) for path in expected if not (site / path).exists()}
    assert run_installed(site, "-c", KERNELS).split() == ["C", "True"]
    assert_screens(site)


def test_a_git_url_installs_and_runs_even_with_no_compiler(source, tmp_path):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        run(*git, *step, cwd=source)
    site = tmp_path / "site"
    install(f"git+{source.as_uri()}", site, CC=str(tmp_path / "no-such-compiler"))
    shutil.rmtree(source)
    assert run_installed(site, "-c", KERNELS).split() == ["NumPy", "False"]
    assert_screens(site)
