"""Divides recordings by subject, keeping each source's and label's share alike in every part."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from hsagent.errors import UserError
from hstrainer.manifest.recording import SPLITS, Recording

Round = tuple[str, list[Recording]]  # A name, and every row with its split for that round.


def split_by_subject(
    recordings: Sequence[Recording], shares: tuple[int, int, int] = (6, 2, 2), seed: int = 0
) -> list[Recording]:
    """The same rows, dealt afresh into train, val and test."""
    parts = _deal(recordings, shares, seed)
    return [replace(r, split=SPLITS[parts[r.subject]]) for r in recordings]


def folds(recordings: Sequence[Recording], k: int, seed: int = 0) -> list[int]:
    """Each recording's fold, from 0 to k - 1."""
    subjects = len({r.subject for r in recordings})
    if not 2 <= k <= subjects:
        raise UserError(f"can't make {k} folds: choose from 2 to the {subjects} subjects")
    parts = _deal(recordings, [1] * k, seed)
    return [parts[r.subject] for r in recordings]


def cross_validation(recordings: Sequence[Recording], k: int, seed: int = 0) -> list[Round]:
    """k rounds, in which every row is tested once."""
    fold_of = dict(zip((r.subject for r in recordings), folds(recordings, k, seed), strict=True))
    return [
        (
            f"fold-{fold + 1}",
            _hold_out(recordings, {r for r in recordings if fold_of[r.subject] == fold}, seed),
        )
        for fold in range(k)
    ]


def leave_one_source_out(recordings: Sequence[Recording], seed: int = 0) -> list[Round]:
    """A round for each source, which tests on it a model that was not trained on it."""
    sources = sorted({r.source for r in recordings})
    if len(sources) < 2:
        raise UserError("leaving a source out needs a source column with at least two sources")
    return [
        (source, _hold_out(recordings, {r for r in recordings if r.source == source}, seed))
        for source in sources
    ]


def _hold_out(recordings: Sequence[Recording], test: set[Recording], seed: int) -> list[Recording]:
    """One round's splits. A tested subject's recordings from another source are left out."""
    tested = {r.subject for r in test}
    parts = _deal([r for r in recordings if r.subject not in tested], (4, 1), seed)
    return [
        replace(r, split="test" if r in test else SPLITS[parts[r.subject]])
        for r in recordings
        if r in test or r.subject in parts
    ]


def _deal(recordings: Sequence[Recording], shares: Sequence[int], seed: int) -> dict[str, int]:
    """Give each subject to the part that is furthest below its share of the subject's stratum.

    The order comes from a hash, so the result doesn't depend on the order of the rows.
    """
    by_subject = defaultdict(list)
    labelled = {r.subject for r in recordings if r.label is not None}
    for recording in recordings:
        if recording.label is not None or recording.subject not in labelled:
            by_subject[recording.subject].append(recording)
    totals = Counter((r.source, str(r.label)) for r in recordings)

    def stratum(subject: str) -> tuple[str, str]:
        # Someone with several labels goes with the rarest, which is the hardest to spread.
        return min(
            ((r.source, str(r.label)) for r in by_subject[subject]), key=lambda s: (totals[s], s)
        )

    def shuffled(subject: str) -> bytes:
        return hashlib.sha256(f"{seed}/{subject.casefold()}".encode(errors="replace")).digest()

    in_stratum: Counter[tuple[tuple[str, str], int]] = Counter()
    in_label: Counter[tuple[str, int]] = Counter()
    overall: Counter[int] = Counter()
    parts = {}
    for own, _, subject in sorted((stratum(s), shuffled(s), s) for s in by_subject):
        _, _, _, part = min(
            (in_stratum[own, p] / share, in_label[own[1], p] / share, overall[p] / share, p)
            for p, share in enumerate(shares)
        )
        size = len(by_subject[subject])
        in_stratum[own, part] += size
        in_label[own[1], part] += size
        # Unequal parts fill in their own order, so that a small class reaches train first.
        overall[part] += size if len(set(shares)) == 1 else 0
        parts[subject] = part
    return parts
