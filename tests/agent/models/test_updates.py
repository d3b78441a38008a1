import json

import pytest

from hsagent.doctor.delivery import check_models
from hsagent.errors import UserError
from hsagent.messages.commands import CHUNK_BYTES, InstallModel, RollBack, chunk_at
from hsagent.messages.package import Package
from hsagent.models.card import BUNDLE_FILES
from hsagent.models.runner import Model
from hsagent.models.updates import installed, transfer
from hsagent.models.updates.signing import (
    create_key,
    read_private_key,
    read_public_key,
    sign,
    verify,
)
from tests.support.bundles import copy_bundle
from tests.support.delivery import kiosk, run_module, settings_for
from tests.support.mosquitto import wait_until


class Fleet:
    """The dashboard's side of a roll-out, over a real broker."""

    def __init__(self, folder, url, listener):
        self.folder, self.url, self.listener = folder, url, listener
        self.state = folder / "state"
        self.public_key = create_key(folder / "signing.key")
        self.factory = Model(copy_bundle(folder / "factory", name="factory"))

    def package(self, name, serial, key="signing.key", **changes):
        bundle = copy_bundle(self.folder / name, name=name, **changes)
        files = {file: (bundle / file).read_bytes() for file in BUNDLE_FILES}
        key = read_private_key(self.folder / key)
        return sign(files, key, label="cad", model=Model(bundle).id, serial=serial)

    def kiosk(self, pinned=True):
        self.listener.received.clear()
        key = self.public_key if pinned else None
        return kiosk(self.state, self.url, [self.factory], rollout={"public_key_file": key})

    def send(self, command, package=None, until=("succeeded", "failed"), chunks=None):
        """Serves chunks (each twice, as QoS 1 may), and returns the responses up to `until`."""
        self.listener.wait("status", state="online")
        start, answers = len(self.listener.of("response")), []
        self.listener.command(command)
        while not answers or answers[-1]["state"] not in until:
            fresh = wait_until(lambda: self.listener.of("response")[start + len(answers) :])
            answers.append(fresh[0])
            if (offset := fresh[0]["need_offset"]) is not None:
                if chunks is not None and offset >= chunks * CHUNK_BYTES:
                    break
                for _ in range(2):
                    self.listener.command(chunk_at(command.id, package, offset))
        return answers

    def install(self, id, package, **options):
        return self.send(InstallModel(id=id, signed=package.signed), package, **options)

    def roll_back(self, id):
        return self.send(RollBack(id=id, label="cad"))[-1]


@pytest.fixture
def fleet(tmp_path, mosquitto, listener):
    return Fleet(tmp_path, mosquitto.url, listener)


def names(delivery):
    return [model.card.name for model in delivery.models]


def test_a_model_is_swapped_only_between_exams(fleet, listener):
    package = fleet.package("new", 1)
    with fleet.kiosk() as delivery:
        delivery.acquire_models()
        answers = fleet.install("c1", package, until=["staged"])
        assert fleet.install("c1", package, until=["staged"]) == answers[-1:]
        assert names(delivery) == ["factory"]
        delivery.release_models()
        assert names(delivery) == ["new"]
        listener.wait("response", state="succeeded", model=package.manifest.model)
        listener.wait("health", models={"cad": package.manifest.model})
    offsets = range(0, len(package.content), CHUNK_BYTES)
    assert [(answer["state"], answer["need_offset"]) for answer in answers] == [
        ("accepted", None),
        *(("receiving", offset) for offset in offsets),
        ("staged", None),
    ]
    with fleet.kiosk() as delivery:
        assert names(delivery) == ["new"]
        for command_id in ("c1", "c2"):
            assert [a["state"] for a in fleet.install(command_id, package)] == ["succeeded"]


def test_roll_back_goes_one_step_and_old_packages_stay_refused(fleet):
    packages = [fleet.package(f"v{serial}", serial) for serial in (1, 2, 3)]
    with fleet.kiosk():
        assert "nothing to roll back" in fleet.roll_back("r0")["detail"]
        for index, package in enumerate(packages):
            assert fleet.install(f"c{index}", package)[-1]["state"] == "succeeded"
        assert fleet.roll_back("r1")["model"] == packages[1].manifest.model
    assert len(list(fleet.state.glob("models/bundle-*"))) == 1
    with fleet.kiosk() as delivery:
        assert fleet.roll_back("r1")["state"] == "succeeded"
        for replayed in packages:
            assert "not newer" in fleet.install("replay", replayed)[-1]["detail"]
        assert names(delivery) == ["v2"]
        assert fleet.roll_back("r2")["model"] == fleet.factory.id
        assert names(delivery) == ["factory"]


def test_a_bad_package_leaves_the_old_model_working(fleet):
    create_key(fleet.folder / "other.key")
    good = fleet.package("new", 5)
    raised = good.signed.manifest.replace('"serial":5', '"serial":6')
    bad = [
        ("signature", fleet.package("forged", 5, key="other.key")),
        ("signature", Package(good.signed.model_copy(update={"manifest": raised}), good.content)),
        ("checksum", Package(good.signed, good.content[:-1] + b"?")),
        ("cut short", Package(good.signed, good.content[:CHUNK_BYTES])),
        ("self-test", fleet.package("wrong", 9, self_test=[500.0])),
    ]
    with fleet.kiosk() as delivery:
        for index, (cause, package) in enumerate(bad):
            answer = fleet.install(f"c{index}", package)[-1]
            assert (answer["state"], names(delivery)) == ("failed", ["factory"])
            assert cause in answer["detail"]
        assert not [path for path in fleet.state.glob("models/**/*") if path.is_file()]
        assert fleet.install("good", good)[-1]["state"] == "succeeded"


def test_with_no_pinned_key_nothing_is_accepted(fleet):
    with fleet.kiosk(pinned=False):
        assert "no pinned key" in fleet.install("c1", fleet.package("new", 1))[0]["detail"]


@pytest.mark.parametrize("spoilt", [False, True])
def test_a_cut_transfer_resumes(fleet, spoilt):
    package = fleet.package("new", 1)
    with fleet.kiosk():
        fleet.install("c1", package, chunks=1)
    if spoilt:
        next(fleet.state.glob("models/incoming/*")).write_bytes(bytes(CHUNK_BYTES))
    with fleet.kiosk() as delivery:
        assert names(delivery) == ["factory"]
        offsets = [answer["need_offset"] for answer in fleet.install("c1", package)]
        assert (offsets[1], 0 in offsets, names(delivery)) == (CHUNK_BYTES, spoilt, ["new"])


def test_an_unanswered_transfer_asks_again_and_then_gives_way(fleet, listener, monkeypatch):
    monkeypatch.setattr("hsagent.mqtt.session._TICK_S", 0.05)
    with fleet.kiosk() as delivery:
        fleet.install("c1", fleet.package("v1", 1))
        fleet.install("c2", fleet.package("v2", 2), chunks=0)
        assert "under way" in fleet.roll_back("r1")["detail"]
        listener.received.clear()
        monkeypatch.setattr(transfer, "ASK_AGAIN_S", 0.5)
        listener.wait("response", id="c2", need_offset=0)
        monkeypatch.setattr(transfer, "NEGLECTED_S", 0.0)
        listener.command(RollBack(id="r2", label="cad"))
        listener.wait("response", id="r2", state="succeeded")
        listener.wait("response", id="c2", state="failed")
        assert names(delivery) == ["factory"]


def test_a_power_cut_at_any_step_leaves_a_working_model(fleet):
    old, new = fleet.package("old", 1), fleet.package("new", 2)
    with fleet.kiosk():
        fleet.install("c1", old)
    (file := fleet.folder / "new.hsmodel").write_bytes(new.to_bytes())
    folder = fleet.state / "models"
    done = run_module("tests.support.crashes", "cut_rollout", folder, file, fleet.public_key)
    assert done.returncode == 0, done.stderr
    after_cut, in_the_end = zip(*map(json.loads, done.stdout.splitlines()), strict=True)
    assert len(after_cut) > 20
    assert set(after_cut) == {old.manifest.model, new.manifest.model}
    assert set(in_the_end) == {new.manifest.model}


def test_a_swap_that_cannot_be_written_changes_nothing(fleet, listener, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    with fleet.kiosk() as delivery:
        delivery.acquire_models()
        fleet.install("c1", fleet.package("new", 1), until=["staged"])
        monkeypatch.setattr(installed, "write_atomically", full)
        delivery.release_models()
        assert "No space" in listener.wait("response", state="failed")["detail"]
        assert names(delivery) == ["factory"]


def test_damage_on_the_card_falls_back_and_says_so(fleet):
    first = fleet.package("v1", 1)
    with fleet.kiosk():
        fleet.install("c1", first)
        fleet.install("c2", fleet.package("v2", 2))
    assert "v2@" in check_models(settings_for(fleet.state))
    next(fleet.state.glob("models/bundle-2-*/model.tflite")).write_bytes(b"spoilt")
    with pytest.raises(UserError, match="checksum"):
        check_models(settings_for(fleet.state))
    with fleet.kiosk() as delivery:
        assert (names(delivery), "model_unusable" in delivery.state().problems) == (["v1"], True)
    (fleet.state / "models/state.json").write_text("{")
    with fleet.kiosk() as delivery:
        assert "model_unusable" in delivery.state().problems
        assert "not newer" in fleet.install("replay", first)[-1]["detail"]
        assert names(delivery) == ["factory"]


def test_hstrain_sign(tmp_path, monkeypatch):
    def hstrain_sign(*arguments):
        return run_module("hstrainer", "sign", "--key", key, *arguments)

    key, out = tmp_path / "signing.key", tmp_path / "cad.hsmodel"
    bundle = copy_bundle(tmp_path / "bundle")
    monkeypatch.setenv("HSTRAIN_KEY_PASSPHRASE", "open sesame")
    assert hstrain_sign(bundle, "--new-key", "--out", out).returncode == 0
    assert key.stat().st_mode & 0o077 == 0
    package = Package.from_bytes(out.read_bytes())
    manifest = verify(package.signed, read_public_key(tmp_path / "signing.pub"))
    assert manifest.model == Model(bundle).id
    assert (manifest.details.ages, manifest.details.needs) == (Model(bundle).scope.uses, [])
    assert manifest.split(package.content) == {f: (bundle / f).read_bytes() for f in BUNDLE_FILES}
    for spoilt in (out.read_bytes()[:-1], b"", key.read_bytes()):
        with pytest.raises(ValueError, match="package"):
            Package.from_bytes(spoilt)

    assert "exists" in hstrain_sign("--new-key").stderr
    with pytest.raises(UserError, match="passphrase"):
        read_private_key(key, "wrong")
    with pytest.raises(UserError, match="not an Ed25519 public key"):
        read_public_key(key)


def ages(**uses):
    return {group: {"use": use, "threshold": 0.5} for group, use in uses.items()}


def test_a_package_that_loses_something_is_refused_unless_allowed(fleet):
    both = ages(child="referral", adult="referral")
    losing = {
        "no longer refer adults": {"ages": ages(child="referral", adult="research")},
        "no longer be checked in children": {"ages": ages(adult="referral")},
        "needs an ECG": {"of": "dual", "label": "cad", "ages": both},
    }
    with fleet.kiosk() as delivery:
        assert fleet.install("c", fleet.package("all", 1, ages=both))[-1]["state"] == "succeeded"
        packages = [fleet.package(f"p{n}", 2, **card) for n, card in enumerate(losing.values())]
        for index, (cause, package) in enumerate(zip(losing, packages, strict=True)):
            assert cause in fleet.install(f"c{index}", package)[-1]["detail"]
            assert names(delivery) == ["all"]
        delivery.report_device(has_ecg=True)
        assert fleet.install("ecg", packages[2])[-1]["state"] == "succeeded"

        narrow = fleet.package("narrow", 3, ages=ages(adult="research"))
        fleet.send(InstallModel(id="meant", signed=narrow.signed, allow_loss=True), narrow)
        assert names(delivery) == ["narrow"]
