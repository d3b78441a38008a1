"""The CirCor DigiScope set (Oliveira et al. 2022): a text file a visit, a WAV file a site."""

from dataclasses import dataclass
from pathlib import Path

from hsagent.errors import UserError
from hstrainer.manifest.importers.listing import Listing, files_under
from hstrainer.manifest.labels import is_blank
from hstrainer.manifest.tables import column_name, decode_text, read_table


@dataclass(frozen=True)
class _Visit:
    number: int
    sounds: list[tuple[str, Path]]  # A site can be recorded more than once.
    facts: dict[str, str]


def read_layout(folder: Path) -> Listing:
    """A row for each recording, with its visit's murmur, timing, grade and loudest site."""
    summary = _read_summary(folder)
    visits: dict[int, _Visit] = {}
    listing = Listing()
    for path in files_under(folder, "*.txt"):
        if not path.stem.isdecimal():
            continue
        if int(path.stem) in visits:
            raise UserError(f"{folder} holds visit {path.stem} twice: name one release's folder")
        visits[int(path.stem)] = _read_visit(path, summary.get(path.stem, {}))
    subjects = _subjects(visits)
    for number, visit in sorted(visits.items()):
        murmur = visit.facts["murmur"].casefold()
        heard_at = {site.strip() for site in visit.facts.get("murmur_locations", "").split("+")}
        outcome = {"abnormal": 1, "normal": 0}.get(visit.facts.get("outcome", "").casefold())
        if outcome is None:
            listing.note("visits with no outcome, as in older releases", str(number))
        phases = [p for p in ("systolic", "diastolic") if f"{p}_murmur_timing" in visit.facts]
        for site, sound in visit.sounds:
            if not sound.is_file():
                listing.note("sound file missing, left out", sound.name)
                continue
            segments = sound.with_suffix(".tsv")
            if not segments.is_file():
                listing.note("no segment labels", sound.stem)
            # A murmur that was heard elsewhere may be faintly present here too: no label.
            heard = 1 if murmur == "present" and site in heard_at else None
            listing.rows.append(
                {
                    "path": sound,
                    "subject": f"circor-{subjects[number]}",
                    "visit": number,
                    "source": "circor",
                    "site": site,
                    "split": None,
                    "murmur": 0 if murmur == "absent" else heard,
                    "visit_murmur": murmur,
                    "outcome": outcome,
                    "age_group": visit.facts.get("age"),
                    "grade": visit.facts.get("systolic_murmur_grading"),
                    "segments": segments if segments.is_file() else None,
                    "timing": " and ".join(phases) or None,
                    "loudest_site": visit.facts.get("most_audible_location"),
                }
            )
    if not listing.rows:
        raise UserError(f"{folder} holds no CirCor visit (such as 2530.txt with 2530_AV.wav)")
    listing.add_splits("visit_murmur")
    return listing


def _known(facts: dict[str, str]) -> dict[str, str]:
    """The facts that are given. The publishers write nan for nothing, but "Unknown" is a label."""
    return {name: text for name, text in facts.items() if name == "murmur" or not is_blank(text)}


def _read_summary(folder: Path) -> dict[str, dict[str, str]]:
    """Each visit's facts from training_data.csv, which fills in what the text files lack."""
    beside = folder.resolve().with_name(f"{folder.resolve().name}.csv")
    found = files_under(folder, "training_data.csv")
    found += [beside] if beside.name == "training_data.csv" and beside.is_file() else []
    rows = [cells for path in found for _, cells in read_table(path, ["patient_id"]).rows]
    return {cells["patient_id"]: _known(cells) for cells in rows}


def _read_visit(path: Path, summary: dict[str, str]) -> _Visit:
    sounds, facts = [], {}
    for line in map(str.strip, decode_text(path, path.read_bytes()).splitlines()):
        if line.startswith("#"):
            name, _, text = line[1:].partition(":")
            facts[column_name(name)] = text.strip()
        elif names := [word for word in line.split() if word.lower().endswith(".wav")]:
            sounds.append((line.split()[0], path.parent / names[0]))
    facts = summary | _known(facts)
    if not sounds or facts.get("murmur", "").casefold() not in ("present", "absent", "unknown"):
        raise UserError(f"{path} lacks its recordings or its '#Murmur:' line: download it again")
    return _Visit(int(path.stem), sounds, facts)


def _subjects(visits: dict[int, _Visit]) -> dict[int, int]:
    """Each visit's subject: the lower ID, where a child came to both campaigns and has two."""
    same: dict[int, set[int]] = {}
    for number, visit in visits.items():
        other = visit.facts.get("additional_id", "").removesuffix(".0")
        linked = [number, int(other)] if other.isdecimal() else [number]
        group = set().union(*(same.get(one, {one}) for one in linked))
        same |= dict.fromkeys(group, group)
    return {number: min(same[number]) for number in visits}
