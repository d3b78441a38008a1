"""Fits the segmenter or the gate on `train` rows, or takes the agent's own, and scores it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from hsagent.analysis.quality.gate import Gate, bundled_gate
from hsagent.analysis.segmenter.parameters import SegmenterParameters, bundled_parameters
from hsagent.errors import UserError
from hstrainer.analysis.emissions import fit_network, read_hearts
from hstrainer.analysis.gate import fit_gate, pass_rates
from hstrainer.analysis.gate_cases import cases, thinned
from hstrainer.analysis.gate_windows import Hearing, hear
from hstrainer.analysis.rhythms import laid_on, score_rhythms
from hstrainer.analysis.segmenter import score
from hstrainer.augmentation.backgrounds import Background, read_backgrounds
from hstrainer.augmentation.pacing import read_rhythms
from hstrainer.manifest.reading import read_manifests
from hstrainer.manifest.recording import Recording, require_sound
from hstrainer.progress import shown
from hstrainer.saving import save

Figures = list[dict[str, object]]

_GATE_TRAIN_ROWS, _GATE_VAL_ROWS = 900, 400


@dataclass(frozen=True)
class Material:
    """Recordings of hearts, and of what else a stethoscope hears."""

    hearts: list[Recording]
    backgrounds: list[Background]

    @classmethod
    def read(
        cls, manifests: Sequence[Path], noise: Sequence[Path] | None, lungs: Sequence[Path] | None
    ) -> Self:
        # A manikin's manifest lists hearts and lungs together, and is given for each in turn.
        hearts = [r for r in read_manifests(manifests) if r.columns.get("heart") != ""]
        require_sound(hearts, "fitting the analysis")
        return cls(hearts, read_backgrounds(noise or (), lungs or ()))

    def backgrounds_in(self, split: str) -> list[Background]:
        return [background for background in self.backgrounds if background.split == split]


def segmenter_figures(
    material: Material, split: str, out: Path | None, steps: int, rhythms: Path | None
) -> Figures:
    """With `out`, a new segmenter is fitted and written there."""
    labelled = [r for r in material.hearts if r.segments and r.quality is not False]
    if not labelled:
        raise UserError("no good recording has a `segments` file; add that column to the manifest")
    if not (rows := [r for r in labelled if r.split == split]):
        raise UserError(f"no labelled recording is in the {split} split; choose another --split")
    stretches = [r for r in read_rhythms(rhythms) if r.split == split] if rhythms else []
    if rhythms and not stretches:
        raise UserError(f"{rhythms} has no rows in the {split} split; choose another --split")
    parameters = bundled_parameters()
    if out:
        training = [r for r in labelled if r.split == "train"]
        hearts = read_hearts(shown(training, len(training), "Reading"))
        parameters = fit_network(hearts, material.backgrounds_in("train"), steps)
        _write(parameters, out)
    scores = score(shown(rows, len(rows), "Scoring"), parameters)
    figures: Figures = [{"group": group, **found.figures()} for group, found in scores.items()]
    if stretches:
        # The intervals are adults', and a child's systole would not fit them.
        sounds = laid_on(
            stretches, read_hearts([r for r in rows if r.age_group != "child"] or rows)
        )
        figures += score_rhythms(shown(sounds, len(stretches), "Scoring rhythms"), parameters)
    return figures


def gate_figures(material: Material, split: str, out: Path | None) -> Figures:
    """With `out`, a new gate is fitted and written there."""

    @cache
    def hearings(name: str, most: int) -> list[Hearing]:
        if not (rows := [recording for recording in material.hearts if recording.split == name]):
            raise UserError(f"no recording is in the {name} split")
        rows = thinned(rows, most)
        rng = np.random.default_rng(list(name.encode()))  # Each split has its own synthetic sounds.
        made = cases(shown(rows, len(rows), f"Hearing {name}"), rng, material.backgrounds_in(name))
        return [hear(case) for case in made]

    if not out:
        return pass_rates(bundled_gate(), hearings(split, len(material.hearts)))
    gate = fit_gate(hearings("train", _GATE_TRAIN_ROWS), hearings("val", _GATE_VAL_ROWS))
    _write(gate, out)
    return pass_rates(gate, hearings(split, _GATE_VAL_ROWS))


def _write(fitted: Gate | SegmenterParameters, out: Path) -> None:
    save(out, json.dumps(fitted.to_json(), separators=(",", ":")).encode() + b"\n")
