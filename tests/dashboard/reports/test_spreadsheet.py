from tests.dashboard.pages import table
from tests.dashboard.support import deliver, exam, finding, only, result


@only("sqlite")
def test_csv_holds_every_row_past_a_page(engine, api):
    deliver(engine, *(result(seq) for seq in range(1, 1003)), result(kiosk="k2"))
    found = table(api.get("/api/results.csv?kiosk=k1"))
    assert sorted(int(row["seq"]) for row in found) == list(range(1, 1003))
    assert (found[0]["murmur_probability"], found[0]["murmur_use"]) == ("0.1", "referral")


def test_csv_keeps_a_kiosks_text_as_text_and_simulations_out_of_referrals(engine, api):
    deliver(
        engine,
        exam(1, reference='=1+1,"é"\n@x', findings={"+x": finding(True, model="-2")}),
        exam(2, simulated=True),
    )
    (row,) = table(api.get("/api/referrals.csv"))
    assert row["reference"] == '\'=1+1,"é"\n@x'
    assert row["'+x_model"] == "'-2"
    assert len(table(api.get("/api/exams.csv"))) == 2
