import time

from hsagent.outbox import clock, database
from tests.support.delivery import exam_report, kiosk


def test_exams_are_found_by_code_or_part_of_a_reference(state, monkeypatch):
    monkeypatch.setattr(database, "_PAGE_ROWS", 2)
    with kiosk(state) as delivery:
        for n, reference in enumerate(["Straße 12", None, "P-100%", "p-12", "P-7"]):
            delivery.add_exam(exam_report(f"e{n}", reference=reference, code=f"ACD{n}-6HJK"))

        def found(*arguments):
            return [exam.id for exam in delivery.recent_exams(*arguments)]

        assert found() == ["e4", "e3", "e2", "e1", "e0"]
        assert found("", 3) == ["e4", "e3", "e2"]
        assert (found("12"), found(" STRASSE"), found("%")) == (["e3", "e0"], ["e0"], ["e2"])
        assert found("acd1 ghjk") == ["e1"]
        assert (delivery.exam("e3").reference, delivery.exam("e9")) == ("p-12", None)


def test_a_reference_counts_as_used_only_today_even_if_the_clock_was_set_since(state, monkeypatch):
    def set_clocks(wall_s, since_boot_s):
        monkeypatch.setattr(clock.time, "time", lambda: wall_s)
        monkeypatch.setattr(clock, "_since_boot_s", lambda: since_boot_s)

    noon_s = time.mktime((2026, 3, 2, 12, 0, 0, 0, 0, -1))
    monkeypatch.setattr(clock, "kernel_synchronised", lambda: False)
    with kiosk(state) as delivery:
        set_clocks(noon_s - 40 * 86400, 100)
        assert not delivery.add_exam(exam_report(reference="P-7")).clock.trusted
        set_clocks(noon_s, 200)
        delivery.clock_was_set()
        assert delivery.add_exam(exam_report("e2", reference="P-8")).clock.trusted
        used = [delivery.reference_used_today(typed) for typed in (" p-7", "P-8", "P-", "")]
        assert used == [True, True, False, False]
        set_clocks(noon_s + 86400, 86600)
        assert not any(map(delivery.reference_used_today, ("P-7", "P-8")))
