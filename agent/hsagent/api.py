"""The functions that `import hsagent` offers. Each runs the same code as a kiosk."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsagent.batch.exam import FileExam
from hsagent.errors import UserError
from hsagent.exam.person import whole_years
from hsagent.exam.sites import site_named
from hsagent.messages.ages import age_group_of
from hsagent.messages.assessment import AgeGroup, Assessment
from hsagent.messages.exam import DangerSign, ExamReport, Sex
from hsagent.models.catalogue import load_models
from hsagent.models.runner import Model
from hsagent.rules.protocols import SITES
from hsagent.screening import Live, Screening, screen_file
from hsbridge.stream import SourceError

File = str | PathLike[str]

_RATES_HZ = (1000, 384_000)
_BLOCK_S = 10


def analyze_file(
    path: File,
    *,
    age_years: float | None = None,
    models: Sequence[Model] | None = None,
    ecg: File | None = None,
    mains_hz: int | None = None,
) -> Assessment:
    """Screen one recording in a file.

    Args:
        path: A file in any format that `hsagent analyze` reads.
        age_years: The person's age. Without it, only a model for all ages can refer, at its
            strictest threshold.
        models: From `load_models`. Without them, the default models are loaded for this call.
        ecg: A file with the simultaneous ECG, or "channel:2" for one in the same file.
        mains_hz: 50 or 60, for bundles of analysis versions 1 and 2. Later ones cancel any hum.

    Returns:
        The assessment. Sound that can't be screened gives the status "poor_signal", a `reason`
        and no findings, except from a model that takes only an ECG.

    Raises:
        UserError: The file can't be read whole, or an argument is impossible.
    """
    options = _options(age_years, mains_hz)
    try:
        ecg_name = None if ecg is None else str(ecg)
        return screen_file(Path(path), _loaded(models), ecg=ecg_name, **options).finish()
    except SourceError as error:
        raise UserError(str(error)) from error


def analyze_array(
    samples: ArrayLike,
    rate_hz: int,
    *,
    age_years: float | None = None,
    models: Sequence[Model] | None = None,
    ecg_mv: ArrayLike | None = None,
    mains_hz: int | None = None,
) -> Assessment:
    """Screen one recording that is in memory.

    Args:
        samples: One channel: floats with a full scale of 1, or int16 or int32. NaN marks a lost
            sample.
        rate_hz: Samples a second, from 1000 to 384,000.
        age_years: The person's age, as for `analyze_file`.
        models: From `load_models`. Without them, the default models are loaded for this call.
        ecg_mv: The simultaneous ECG in millivolts, a value for each sample.
        mains_hz: 50 or 60, for bundles of analysis versions 1 and 2. Later ones cancel any hum.

    Returns:
        The assessment, as from `analyze_file`.

    Raises:
        UserError: The samples are not one channel of numbers, or an argument is impossible.
    """
    sound = _channel(samples)
    ecg = None if ecg_mv is None else np.asarray(ecg_mv, np.float32)
    if ecg is not None and ecg.shape != sound.shape:
        raise UserError(f"ecg_mv has the shape {ecg.shape}, and the sound {sound.shape}")
    screening = _screening(rate_hz, age_years, models, mains_hz)
    size = _BLOCK_S * int(rate_hz)
    for start in range(0, len(sound), size):
        block = slice(start, start + size)
        screening.push(sound[block], None if ecg is None else ecg[block])
    return screening.finish()


def screen_stream(
    blocks: Iterable[ArrayLike | None],
    rate_hz: int,
    *,
    age_years: float | None = None,
    models: Sequence[Model] | None = None,
    mains_hz: int | None = None,
    on_progress: Callable[[Live], object] | None = None,
) -> Assessment:
    """Screen one recording as it arrives. How it is cut into blocks changes nothing.

    Args:
        blocks: Successive blocks of samples, each as for `analyze_array`. None marks a place
            where sound was lost. The recording ends when the blocks do.
        rate_hz: Samples a second, from 1000 to 384,000.
        age_years: The person's age, as for `analyze_file`.
        models: From `load_models`. Without them, the default models are loaded for this call.
        mains_hz: 50 or 60, for bundles of analysis versions 1 and 2. Later ones cancel any hum.
        on_progress: Called after each block with the signal's state and the heart rate so far.

    Returns:
        The assessment, as from `analyze_file`.

    Raises:
        UserError: A block is not one channel of numbers, or an argument is impossible.
    """
    screening = _screening(rate_hz, age_years, models, mains_hz)
    for block in blocks:
        if block is None:
            screening.gap()
        else:
            screening.push(_channel(block))
        if on_progress:
            on_progress(screening.live())
    return screening.finish()


def run_exam(
    files: Iterable[File] | Mapping[str, File],
    *,
    age_years: float | None = None,
    age_group: AgeGroup | None = None,
    models: Sequence[Model] | None = None,
    sex: Sex | None = None,
    danger_signs: Iterable[DangerSign] = (),
    reference: str | None = None,
    mains_hz: int | None = None,
) -> ExamReport:
    """Decide one person's outcome from their recordings, by a kiosk's rules.

    Args:
        files: One to nine files, whose sites are taken from their names or else from their order.
            Or a mapping from site to file, such as {"mitral": "3.wav"}.
        age_years: The person's age. It settles the age group.
        age_group: "child" or "adult", where the years are not known. With neither, only a model
            for all ages decides, at its strictest threshold.
        models: From `load_models`. Without them, the default models are loaded for this call.
        sex: "female", "male" or "other". It is recorded, and changes no outcome.
        danger_signs: Any of "chest_pain", "breathlessness" and "fainting". Each refers by itself.
        reference: Your own number for the person.
        mains_hz: 50 or 60, for bundles of analysis versions 1 and 2. Later ones cancel any hum.

    Returns:
        The exam, whose `outcome` is "refer", "nothing_found" or "could_not_assess". A file that
        can't be read costs only its own site, which has the status "error" and a `reason`.

    Raises:
        UserError: There are no files or too many, a site is unknown, or a detail is impossible.
    """
    _check_mains(mains_hz)
    sites = [_site(name) for name in files] if isinstance(files, Mapping) else None
    listed = files.values() if isinstance(files, Mapping) else files
    exam = FileExam(
        [Path(files)] if isinstance(files, str | PathLike) else [Path(file) for file in listed],
        _loaded(models),
        sites,
        age_group=age_group,
        age_years=whole_years(age_years),
        sex=sex,
        danger_signs=[danger_signs] if isinstance(danger_signs, str) else danger_signs,
        reference=reference,
    )
    for _ in exam.screen(mains_hz=mains_hz):
        pass
    return exam.finish()


def _site(name: str) -> str:
    if (site := site_named(name)) is None:
        raise UserError(f"there is no site {name!r}: use {', '.join(SITES)}")
    return site


def _loaded(models: Sequence[Model] | None) -> list[Model]:
    loaded = load_models() if models is None else list(models)
    if not all(isinstance(model, Model) for model in loaded):
        raise UserError("models takes what load_models returns, such as load_models(['murmur'])")
    return loaded


def _check_mains(mains_hz: int | None) -> None:
    if mains_hz not in (None, 50, 60):
        raise UserError(f"mains_hz is 50 or 60, not {mains_hz!r}")


def _options(age_years: float | None, mains_hz: int | None) -> dict[str, Any]:
    _check_mains(mains_hz)
    years = whole_years(age_years)
    return {"age_group": None if years is None else age_group_of(years), "mains_hz": mains_hz}


def _screening(
    rate_hz: int, age_years: float | None, models: Sequence[Model] | None, mains_hz: int | None
) -> Screening:
    lowest, highest = _RATES_HZ
    if not lowest <= rate_hz <= highest or rate_hz != int(rate_hz):
        raise UserError(f"rate_hz is a whole number from {lowest} to {highest}, not {rate_hz}")
    return Screening(_loaded(models), int(rate_hz), **_options(age_years, mains_hz))


def _channel(samples: ArrayLike) -> NDArray[np.float32]:
    sound = np.asarray(samples)
    if sound.ndim == 2 and sound.shape[1] == 1:  # As sound cards give it.
        sound = sound[:, 0]
    if sound.ndim != 1:
        raise UserError(f"give one channel of sound, not an array of the shape {sound.shape}")
    if sound.dtype.kind == "i" and sound.dtype.itemsize in (2, 4):
        return (sound / -float(np.iinfo(sound.dtype).min)).astype(np.float32)
    if sound.dtype.kind != "f":
        raise UserError(f"give the sound as floats, int16 or int32, not {sound.dtype}")
    return sound.astype(np.float32, copy=False)
