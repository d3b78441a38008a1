"""The card's partitions and its boot's care of them, on files. image/check.py boots a real one."""

import json
import os
import re
import shutil
import subprocess

import pytest

from tests.support.delivery import REPOSITORY

IMAGE = REPOSITORY / "image"
CARD_FILES = IMAGE / "files/usr/lib/hsagent-card"
MIB = 1 << 20
DATA_AT = 9 * MIB


@pytest.fixture(autouse=True)
def system_tools(monkeypatch):
    monkeypatch.setenv("PATH", os.environ["PATH"] + ":/usr/sbin")
    assert shutil.which("sfdisk") and shutil.which("e2fsck"), "install fdisk and e2fsprogs"


def run(*command, text=None):
    return subprocess.run(command, input=text, capture_output=True, text=True)


def step(*words):
    return run("sh", "-c", '. "$0" && "$@"', CARD_FILES / "data.sh", *words)


def disk(path, system, data, layout="0x68730001"):
    path.write_bytes(system * DATA_AT + data * 4 * MIB)
    table = f"label: dos\nlabel-id: {layout}\n1MiB,4MiB,c\n5MiB,4MiB\n9MiB,4MiB\n"
    assert run("sfdisk", path, text=table).returncode == 0
    return path


@pytest.fixture
def file_system(tmp_path):
    (tmp_path / "data/results").mkdir(parents=True)
    (tmp_path / "data/results/one").write_text("refer")
    run("mkfs.ext4", "-b", "1024", "-d", tmp_path / "data", tmp_path / "data.img", "20M")
    return tmp_path / "data.img"


def test_the_data_partition_grows_to_the_card_once(tmp_path):
    card = disk(tmp_path / "card", b"s", b"d")
    os.truncate(card, size := 40 * MIB + 3 * 512)
    before = card.read_bytes()
    assert step("grow_partition", card).returncode == 0
    data = json.loads(run("sfdisk", "--json", card).stdout)["partitiontable"]["partitions"][2]
    assert data["start"] * 512 == DATA_AT
    assert size - MIB < (data["start"] + data["size"]) * 512 <= size
    assert card.read_bytes()[512:] == before[512:]
    os.utime(card, (0, 0))
    assert step("grow_partition", card).stdout == ""
    assert card.stat().st_mtime == 0


def test_damage_is_repaired_and_logged(file_system, tmp_path):
    log = tmp_path / "log"
    assert step("repair", file_system, log).returncode == 0 and not log.exists()
    with file_system.open("r+b") as file:
        file.write(bytes(2048))  # The first superblock.
    assert step("repair", file_system, log).returncode == 0
    assert "backup blocks" in log.read_text()
    assert run("debugfs", "-R", "cat /results/one", file_system).stdout == "refer"


def test_data_beyond_repair_is_left_as_it_is(tmp_path):
    (ruin := tmp_path / "ruin").write_bytes(b"ruin" * MIB)
    assert step("repair", ruin, tmp_path / "log").returncode == 1
    assert ruin.read_bytes() == b"ruin" * MIB


def test_a_lost_folder_is_noticed(tmp_path):
    kept = CARD_FILES / "kept-folders"
    for folder in kept.read_text().split():
        (tmp_path / folder.lstrip("/")).mkdir(parents=True)
    assert step("is_whole", tmp_path, kept).returncode == 0
    (tmp_path / "var/lib/hsagent").rmdir()
    assert step("is_whole", tmp_path, kept).returncode == 1


def test_each_card_makes_one_identity_even_after_a_torn_write(tmp_path):
    (tmp_path / "torn").write_bytes(bytes(33))
    made = []
    for name in ("new", "torn", "new"):
        assert step("make_identity", tmp_path / name).returncode == 0
        made.append((tmp_path / name).read_text())
        assert re.fullmatch("[0-9a-f]{32}\n", made[-1])
    assert made[0] == made[2] != made[1]


def test_an_update_replaces_the_system_alone(tmp_path):
    image, card = disk(tmp_path / "new image", b"n", b"0"), disk(tmp_path / "card", b"s", b"d")
    os.truncate(card, 20 * MIB)
    step("grow_partition", card)
    before = card.read_bytes()
    done = run(IMAGE / "update-card", image, card)
    assert done.returncode == 0, done.stderr
    assert card.read_bytes() == before[:MIB] + b"n" * (DATA_AT - MIB) + before[DATA_AT:]


@pytest.mark.parametrize(
    ("image_layout", "card_layout", "image_bytes", "reason"),
    [
        ("0x68730001", "0x12345678", 13 * MIB, "not a kiosk's card"),
        ("0x68730002", "0x68730001", 13 * MIB, "laid out differently"),
        ("0x12345678", "0x68730001", 13 * MIB, "not an uncompressed image"),
        ("0x68730001", "0x68730001", 0, "not an uncompressed image"),
        ("0x68730001", "0x68730001", 6 * MIB, "not copied whole"),
    ],
)
def test_a_wrong_image_or_card_is_refused(tmp_path, image_layout, card_layout, image_bytes, reason):
    image = disk(tmp_path / "image", b"n", b"0", image_layout)
    card = disk(tmp_path / "card", b"s", b"d", card_layout)
    os.truncate(image, image_bytes)
    before = card.read_bytes()
    refused = run(IMAGE / "update-card", image, card)
    assert (refused.returncode, reason in refused.stderr) == (1, True), refused.stderr
    assert card.read_bytes() == before
