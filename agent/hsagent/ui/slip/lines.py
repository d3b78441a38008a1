"""What a slip says, from top to bottom, whatever the width of the paper."""

import time
from collections.abc import Mapping
from datetime import datetime
from typing import Literal, NamedTuple

from hsagent.ui.strings import say
from hsagent.ui.wording import Row, Shown, Wording

Style = Literal["verdict", "code", "bold", "plain", "small", "qr", "rule"]
_BY_HAND = "_" * 20
_TEST_CODE = "TEST-TEST"  # No exam's code has an S.


class Line(NamedTuple):
    style: Style
    text: str = ""


def exam_slip(
    exam: Shown, wording: Wording, words: Mapping[str, str], clinic: str | None
) -> list[Line]:
    def labelled(key: str, text: str | None, style: Style = "plain") -> list[Line]:
        return [Line(style, f"{words[key]}: {text}")] if text else []

    sites = [words.get(f"site.{site['site']}", site["site"]) for site in exam["sites"]]
    rate_bpm = exam["heart_rate_bpm"]
    lines = [
        Line("small", words["page.title"]),
        Line("verdict", wording.verdict),
        Line("plain", wording.advice),
        *(Line("bold", reason.text) for reason in wording.reasons),
    ]
    if exam["outcome"] != "nothing_found":
        lines += labelled("slip.clinic", clinic or _BY_HAND, "bold")
    lines += [
        Line("qr", exam["code"]),
        Line("code", exam["code"]),
        *labelled("slip.reference", exam["reference"]),
        *labelled("slip.person", _person(exam, words)),
        *labelled("slip.date", _date(exam) or f"{words['slip.date_unknown']} {_BY_HAND}"),
        *labelled("slip.kiosk", exam["kiosk"]),
        Line("rule"),
        *labelled("exam.heart_rate", rate_bpm and say(words, "exam.bpm", rate=round(rate_bpm))),
        *labelled("slip.usable", wording.recordings.overall.text),
        *(_finding(row, sites, "plain") for row in wording.findings),
        Line("small", wording.remarks),
    ]
    if wording.research:
        lines.append(Line("small", words["outcome.research"]))
        lines += (_finding(row, sites, "small") for row in wording.research)
    lines += [Line("rule"), Line("plain", words["outcome.note"]), *_small_print(words)]
    return [line for line in lines if line.text or line.style == "rule"]


def trial_slip(words: Mapping[str, str]) -> list[Line]:
    """The settings' test print. It shows whether the paper's width and the language come out."""
    return [
        Line("verdict", words["printer.test_title"]),
        Line("plain", words["printer.test_hint"]),
        Line("qr", _TEST_CODE),
        Line("code", _TEST_CODE),
        *_small_print(words),
    ]


def _finding(row: Row, sites: list[str], style: Style) -> Line:
    found_at = [site for site, cell in zip(sites, row.sites, strict=True) if cell.tone]
    where = f" ({'; '.join(found_at)})" if found_at else ""
    return Line(style, f"{row.name}: {row.overall.text}{where}")


def _person(exam: Shown, words: Mapping[str, str]) -> str:
    parts = [words[f"exam.{exam['age_group']}"]] if exam["age_group"] else []
    if exam["age_years"] is not None:
        parts.append(say(words, "exam.years", years=exam["age_years"]))
    return ", ".join([*parts, words[f"sex.{exam['sex']}"]] if exam["sex"] else parts)


def _date(exam: Shown) -> str | None:
    if not (exam["clock"] and exam["clock"]["trusted"]):
        return None
    time.tzset()  # The page may have changed the time zone since the kiosk started.
    return f"{datetime.fromisoformat(exam['recorded_at']).astimezone():%Y-%m-%d %H:%M}"


def _small_print(words: Mapping[str, str]) -> list[Line]:
    lines = [Line("small", words["slip.not_approved"])]
    if words["page.translator"] == "machine":
        lines.append(Line("small", words["page.machine_translation"]))
    return lines
