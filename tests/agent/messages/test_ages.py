import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsagent.messages.ages import ages_named_in
from hsagent.messages.scope import Scope, losses, uses_on_card

MEANINGS = {
    ("child", "adult"): [
        *(None, "", "Adults and children", "all ages", "ages 5-80", "district hospital, ward 5"),
        *("2019-2023 outpatients", "non-smoking adults and children", "men, women and children"),
    ],
    ("child",): [
        *("children", "Paediatric outpatients", "newborns", "under 5s", "Under-18s", "U5", "<16"),
        *("5\u201315 years", "between 6 and 12", "schoolchildren", "niños", "0-59 months"),
        *("children over 5", "children, not adults", "aged 17 or under", "teenagers", "0-21"),
        *(
            "children of HIV-positive mothers",
            "non-cyanotic children",
            "children, excluding neonates",
        ),
    ],
    ("adult",): [
        *("adults over 40", "non-paediatric", "nonpediatric", "18+", "over 65s", "≥ 18 years"),
        *("no children", "all ages except children", "adults (children excluded)", "16 and over"),
        *("pregnant women", "not under 18", "18 to 30", "adults with childhood rheumatic fever"),
        *("non-diabetic adults", "adults, excluding young children", "not tested on children"),
    ],
    (): ["young people", "ages 10-25", "older patients", "students"],
}


@pytest.mark.parametrize(
    ("population", "groups"), [(text, g) for g, texts in MEANINGS.items() for text in texts]
)
def test_a_population_keeps_its_plain_meaning_and_otherwise_fits_nobody(population, groups):
    assert ages_named_in(population) == groups


@given(st.text(st.sampled_from("0159 +-<>.yu²٣") | st.characters()))
def test_any_text_can_be_read(text):
    assert ages_named_in(text) in MEANINGS


def test_explicit_ages_win_over_the_population_but_not_over_a_research_card():
    card = {"use": "referral", "population": "children"}
    assert uses_on_card(card) == {"child": "referral"}
    card["ages"] = {"adult": {"use": "referral"}}
    assert uses_on_card(card) == {"adult": "referral"}
    assert uses_on_card(card | {"use": "research"}) == {"adult": "research"}


def scope(needs_ecg=False, **uses):
    return Scope(label="murmur", uses=uses, needs_ecg=needs_ecg)


ALL = scope(child="referral", adult="referral")


@pytest.mark.parametrize(
    ("after", "has_ecg", "lost"),
    [
        ([ALL], False, []),
        ([scope(child="referral"), scope(adult="referral"), scope(adult="research")], False, []),
        ([scope(True, **ALL.uses)], True, []),
        (
            [scope(True, **ALL.uses)],
            False,
            ["be checked: the model needs an ECG, and the kiosk has none"],
        ),
        ([], False, ["be checked"]),
        ([scope(child="research")], False, ["be checked in adults", "refer children"]),
    ],
)
def test_a_change_of_models_says_what_it_would_lose(after, has_ecg, lost):
    assert losses([ALL], after, has_ecg) == [f"murmur would no longer {what}" for what in lost]
    assert losses(after, [ALL], has_ecg) == []
