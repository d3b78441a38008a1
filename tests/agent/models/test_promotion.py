"""A package that is promoted on evidence from the field, as a kiosk then loads it."""

import subprocess
import sys

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from hsagent.errors import UserError
from hsagent.messages.model_details import ModelDetails
from hsagent.models.card import BUNDLE_FILES
from hsagent.models.promotion import promote
from hsagent.models.runner import Model
from hsagent.models.updates.signing import sign, verify
from hsagent.rules.evidence import Case, judge
from tests.support.bundles import copy_bundle

KEY = Ed25519PrivateKey.generate()
AGES = {group: {"use": "research", "threshold": 0.4} for group in ("child", "adult")}


def verdict(people, right=True):
    outcomes = ("nothing_found", "refer")
    sick = [n % 3 > 0 for n in range(people)]
    return judge([Case(str(n), "k", s, outcomes[s == right], s) for n, s in enumerate(sick)])


def package_of(folder, **changes):
    model = Model(copy_bundle(folder, **changes))
    files = {name: (folder / name).read_bytes() for name in BUNDLE_FILES}
    details = ModelDetails.of(model.id, model.scope)
    return sign(files, KEY, label=model.label, model=model.id, serial=5, details=details)


def loaded(package, folder):
    for name, data in verify(package.signed, KEY.public_key()).split(package.content).items():
        (folder / name).write_bytes(data)
    return Model(folder)


@pytest.mark.parametrize(
    "card", [{"ages": AGES}, {"format": 1, "population": None, "threshold": 0.4}]
)
def test_only_the_age_group_that_passed_comes_to_refer(tmp_path, card):
    verdicts = {"adult": verdict(90), "child": verdict(9)}
    package = promote(package_of(tmp_path, **card), verdicts, KEY, 6)
    model = loaded(package, tmp_path)
    model.check()
    assert model.scope.uses == {"child": "research", "adult": "referral"}
    assert package.manifest.details == ModelDetails.of(model.id, model.scope)
    assert package.manifest.model == model.id
    adult = model.card.ages["adult"]
    assert (adult.threshold, adult.sensitivity, adult.people) == (0.4, 1, 90)
    assert "Mostly referred people" in adult.caveat
    assert model.card.figures["field"]["adult"]["subjects_by_class"] == [30, 60]


def test_a_model_that_failed_in_a_standard_room_is_not_promoted_by_quiet_kiosks(tmp_path):
    figures = {
        "test": {"adult": {"failure_in_rooms": "with hum, 40% of the healthy were referred"}}
    }
    with pytest.raises(UserError, match="with hum"):
        promote(package_of(tmp_path, ages=AGES, figures=figures), {"adult": verdict(90)}, KEY, 6)


def test_an_age_group_that_failed_in_the_field_stops_referring(tmp_path):
    old = package_of(tmp_path, ages=AGES | {"child": {"use": "referral", "threshold": 0.4}})
    new = promote(old, {"adult": verdict(90), "child": verdict(90, right=False)}, KEY, 6)
    assert loaded(new, tmp_path).scope.uses == {"child": "research", "adult": "referral"}


@pytest.mark.parametrize(
    ("people", "key", "serial", "why"),
    [
        (30, KEY, 6, "for adults, there are fewer than 20"),
        (90, Ed25519PrivateKey.generate(), 6, "did not sign"),
        (90, KEY, 5, "serial above"),
    ],
)
def test_a_promotion_is_refused_with_its_cause(tmp_path, people, key, serial, why):
    with pytest.raises(UserError, match=why):
        promote(package_of(tmp_path, ages=AGES), {"adult": verdict(people)}, key, serial)


def test_promoting_loads_neither_the_analysis_nor_the_trainer():
    code = "import sys, hsagent.models.promotion; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"hsagent.analysis", "hstrainer", "tensorflow"} & set(modules)
