import json

import pytest
from typer.testing import CliRunner

from hsagent.cli.builder import build_app
from hsagent.errors import UserError
from hsdashboard.store import districts
from tests.dashboard.dhis2_server import (
    CLINIC,
    CONFIRMED,
    GIRLS,
    NORTH,
    SCREENED,
    TOKEN,
    dhis2_server,
    mapping_for,
)
from tests.dashboard.pages import review
from tests.dashboard.support import deliver, exam, hsdashboard, only
from tests.support.mosquitto import free_port

pytestmark = only("sqlite")
GIRLS_CONFIRMED = CONFIRMED, GIRLS, CLINIC, "202602"
TOTALS = {
    (SCREENED, None, CLINIC, "202602"): 2,
    (SCREENED, None, NORTH, "202602"): 2,
    GIRLS_CONFIRMED: 1,
}


@pytest.fixture
def dhis2(engine, database, admin, tmp_path):
    def arguments(*options, change=("", ""), token=TOKEN, month="2026-02"):
        text = mapping_for(server).replace(*change)
        (tmp_path / "map.toml").write_text(
            text, "utf-16", newline="\r\n"
        )  # As Notepad may save it.
        (tmp_path / "token").write_text(f"{token}\n")
        files = tmp_path / "map.toml", "--token-file", tmp_path / "token", "--database", database
        return list(map(str, ("dhis2", *files, "--month", month, *options)))

    when = {"recorded_at": "2026-02-10T09:00:00Z", "age_years": 9}
    deliver(engine, exam(1, id="girl", sex="female", **when), exam(2, id="boy", sex="male", **when))
    deliver(
        engine,
        exam(1, "k2", **when),
        exam(1, "k3", **when),
        exam(3, simulated=True, **when),
        exam(4),
    )
    for name in ("girl", "boy"):
        review(admin, f"k1/{name}", diagnosis="congenital", basis="echo")
    with engine.begin() as connection:
        districts.place_kiosks(connection, ["k1", "k2", "k3"], "north")
    with dhis2_server() as server:
        server.arguments = arguments
        server.run = lambda *options, **more: hsdashboard(*arguments(*options, **more))
        yield server


def test_totals_are_printed_checked_and_sent_and_sending_again_corrects_them(dhis2, admin):
    printed = json.loads(dhis2.run(month="202602"))["dataValues"]
    assert printed[0] == {
        "dataElement": SCREENED,
        "period": "202602",
        "orgUnit": CLINIC,
        "value": "2",
    }
    assert "nothing saved: 3 imported" in dhis2.run("--dry-run", "--send") and dhis2.values == {}
    assert "4 values for 2026-02 sent: 3 imported" in dhis2.run("--send")
    assert "0 imported, 3 updated" in dhis2.run("--send") and dhis2.values == TOTALS
    review(admin, "k1/girl", diagnosis="none")
    dhis2.run("--send")
    assert dhis2.values.keys() == TOTALS.keys() - {GIRLS_CONFIRMED}


@pytest.mark.parametrize("version", [37, 41])
def test_dhis2s_own_refusals_are_shown(dhis2, version):
    dhis2.version = version
    arguments = dhis2.arguments("--send", change=(CONFIRMED, "deMisspelt1"))
    done = CliRunner().invoke(build_app("hsdashboard.cli", ""), arguments)
    assert isinstance(done.exception, UserError) and "2 imported" in done.output
    assert "E7610 deMisspelt1 Data element not found or not accessible" in done.output


def test_an_answer_that_is_no_import_is_never_taken_for_one(dhis2):
    with pytest.raises(UserError, match=r"401: The API token does not exists\. Check the token"):
        dhis2.run("--send", token="wrong")
    with pytest.raises(UserError, match="no answer"):
        dhis2.run("--send", change=(dhis2.url, f"http://127.0.0.1:{free_port()}"))
    failed = {"status": "ERROR", "description": "Data set not found", "importCount": {}}
    for answer, cause in [
        ((200, "<html>Log in</html>"), "200: no import summary"),
        ((200, ["ab", "cd"]), "200: no import summary"),
        ((302, "", ("Location", f"{dhis2.url}/login")), "a redirect to"),
        ((200, failed), "refused"),
    ]:
        dhis2.fixed_answer = answer
        with pytest.raises(UserError, match=cause):
            dhis2.run("--send")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('North = "', 'South = "', "no organisation unit: k2, k3"),
        ('"screened"', '"screend"', "values 1 measure: 'screend' is not one of screened"),
        ("age_bands", "ages", "values 2 ages: there is no such setting"),
        ('"5-14y"', '"5-15"', "values 2 age_bands"),
        (CLINIC, "Clinic", "kiosks k1: 'Clinic' is no DHIS2 ID"),
        (f'{CONFIRMED}"\ncategory_option_combo = "{GIRLS}', SCREENED, "overwrite the other"),
        ("http://", "http://me:secret@", "no user or password"),
        ("version = 1", "version = 2", "newer hsdashboard"),
        ("[kiosks]", "[kiosks", "not valid TOML.*line 8"),
    ],
)
def test_a_mistake_in_the_mapping_is_named_and_nothing_is_sent(dhis2, old, new, cause):
    with pytest.raises(UserError, match=cause):
        dhis2.run("--send", change=(old, new))
    assert dhis2.values == {}


def test_no_zeros_are_sent_for_a_month_that_this_database_cannot_know(dhis2):
    for month, cause in {
        "2026-01": "no real screening",
        "2999-01": "up to this one",
        "Feb": "written as",
    }.items():
        with pytest.raises(UserError, match=cause):
            dhis2.run("--send", month=month)
    dhis2.run("--send", change=(f'k1 = "{CLINIC}"', 'k1 = ""'))
    assert dhis2.values == {(SCREENED, None, NORTH, "202602"): 2}
