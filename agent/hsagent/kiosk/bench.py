"""Times the kiosk's own code on a simulated chest, and says where the time goes."""

import resource
import signal
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

from hsagent.analysis.analyser import Analyser
from hsagent.capture.placements import PlacementRequest, Placements
from hsagent.capture.recording import Recorded
from hsagent.errors import UserError
from hsagent.models.runner import Model
from hsbridge.simulator import simulate
from hsbridge.stream import Block

PLACEMENT_S = 30
_BLOCKS_A_SECOND = 10
_SAMPLE_EVERY_S = 0.002
_LIVE, _OTHER = "live display", "buffers and the rest"

# A moment belongs to the innermost running module that is named here; the first match wins.
_STAGES = {
    "hsagent.analysis.contact": "contact",
    "hsagent.analysis.conditioning": "resampling and filters",
    "hsagent.analysis.denoising": "denoising",
    "hsagent.analysis.segmenter.envelopes": "envelopes",
    "hsagent.analysis.segmenter": "segmentation",
    "hsagent.analysis.quality": "quality gate",
    "hsagent.analysis.features.pairs": "entropies",
    "hsagent.analysis.features": "other features",
    "hsagent.analysis.ecg": "other features",
    "hsagent.analysis.inputs": "network inputs",
    "hsagent.models": "inference",
}


@dataclass(frozen=True)
class Timing:
    """CPU time on one core."""

    stage_ms_per_s: dict[str, float]  # For each second of sound.
    times_real_time: float
    result_delay_s: float  # For the last block of a placement, which ends in its result.
    peak_memory_mb: float


def measure(models: Sequence[Model], heart_rate_bpm: float, cpu_s: float) -> Timing:
    """Screen whole placements, with the live display on, until `cpu_s` has been spent."""
    heart = simulate(PLACEMENT_S, heart_rate_bpm=heart_rate_bpm, noise=0.05)
    has_ecg, size = any(model.needs_ecg for model in models), heart.rate_hz // _BLOCKS_A_SECOND
    blocks = [
        Block(heart.samples[part], heart.rate_hz, 0.0, heart.ecg_mv[part] if has_ecg else None)
        for part in (slice(at, at + size) for at in range(0, len(heart.samples), size))
    ]
    _place(models, blocks)  # The first one pays for imports and caches.
    delays_s, started_s = [], time.process_time()
    with _sampled_stages() as ticks:
        while not ticks or time.process_time() - started_s < cpu_s:
            delays_s.append(_place(models, blocks))
    ms_per_s = 1000 * (time.process_time() - started_s) / (len(delays_s) * PLACEMENT_S)
    stages = (*_STAGES.values(), _OTHER, _LIVE)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Timing(
        stage_ms_per_s={stage: ms_per_s * ticks[stage] / ticks.total() for stage in stages},
        times_real_time=1000 / ms_per_s,
        result_delay_s=max(delays_s),
        peak_memory_mb=peak * (1 if sys.platform == "darwin" else 1024) / 1e6,
    )


def _place(models: Sequence[Model], blocks: Sequence[Block]) -> float:
    """Returns the time from the last block to the result."""
    results: list[Recorded] = []
    placements = Placements(results.append, mains_hz=None)
    placements.listen(PlacementRequest(lambda: models))
    for block in blocks[:-1]:
        placements.push(block)
        if placements.current:
            placements.current.live()
    last_s = time.process_time()
    placements.push(blocks[-1])
    placements.finish(owes_result=True)
    delay_s = time.process_time() - last_s
    # The models skip sound that the gate refuses, so such a run would flatter the board.
    if not (assessment := results[0].assessment).findings:
        why = assessment.reason or " ".join(assessment.skipped.values())
        raise UserError(f"the simulated heart gave no finding, so there is nothing to time: {why}")
    return delay_s


@contextmanager
def _sampled_stages() -> Iterator[Counter[str]]:
    """Looks at the stack on a CPU timer, so that the code being timed needs no probes."""
    ticks: Counter[str] = Counter()
    before = signal.signal(signal.SIGPROF, lambda _, frame: ticks.update([_stage_of(frame)]))
    signal.setitimer(signal.ITIMER_PROF, _SAMPLE_EVERY_S, _SAMPLE_EVERY_S)
    try:
        yield ticks
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def _stage_of(frame: FrameType | None) -> str:
    found = None
    while frame:
        if frame.f_code is Analyser.preview.__code__:  # The rest of its work is shared.
            return _LIVE
        if found is None:
            module = frame.f_globals.get("__name__", "")
            found = next((s for name, s in _STAGES.items() if module.startswith(name)), None)
        frame = frame.f_back
    return found or _OTHER
