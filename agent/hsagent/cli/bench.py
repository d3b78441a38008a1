"""`hsagent bench`: how this board keeps up, stage by stage."""

import json
import platform
from dataclasses import asdict
from typing import Annotated

import typer
from typer import Option

from hsagent.errors import UserError

_CPU_S = 3.0
_COMFORTABLE = 3  # Times real time. Bluetooth, the page and a hot day take their share too.


def command(
    model: Annotated[
        list[str] | None,
        Option(metavar="DIR", help="A model's folder, or a bundled model's name. Repeatable."),
    ] = None,
    heart_rate: Annotated[
        float, Option(metavar="BPM", help="Of the simulated heart. A slow one costs more.")
    ] = 72,
    as_json: Annotated[bool, Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Time each stage of screening on this machine, and show the headroom."""
    if not 35 <= heart_rate <= 200:
        raise UserError(f"--heart-rate must be from 35 to 200, not {heart_rate:g}.")
    if platform.system() == "Windows":
        raise UserError("bench needs the CPU timers of Linux or macOS.")

    from hsagent.analysis.features.entropy import kernel_name
    from hsagent.analysis.segmenter import viterbi
    from hsagent.kiosk import bench
    from hsagent.models.catalogue import load_models

    models = load_models(model or ())
    setup = {
        "machine": f"{platform.machine()}, Python {platform.python_version()}",
        "models": ", ".join(loaded.id for loaded in models),
        "entropies": kernel_name(),
        "viterbi": "C" if viterbi.COMPILED else "NumPy",
    }
    timing = bench.measure(models, heart_rate, _CPU_S)
    if as_json:
        typer.echo(json.dumps({**setup, "heart_rate_bpm": heart_rate, **asdict(timing)}))
        return

    for name, value in setup.items():
        typer.echo(f"{name.capitalize() + ':':<11}{value}")
    total_ms = sum(timing.stage_ms_per_s.values())
    typer.echo(f"\nCPU time for each second of sound, at {heart_rate:g} bpm")
    for stage, ms in {**timing.stage_ms_per_s, "total": total_ms}.items():
        typer.echo(f"  {stage:<24}{ms:8.2f} ms {ms / total_ms:5.0%}")
    typer.echo(f"\nLast sample to result: {timing.result_delay_s:.2f} s")
    typer.echo(f"Peak memory: {timing.peak_memory_mb:.0f} MB")
    speed = timing.times_real_time
    typer.echo(f"Headroom: {speed:.{0 if speed >= 10 else 1}f} times real time on one core")
    if speed < _COMFORTABLE:
        typer.echo("That is too little: sound may be lost. Run fewer models, or a faster board.")
    if "NumPy" in (setup["entropies"], setup["viterbi"]):
        typer.echo("For more, install a C compiler and Python's headers, then hsagent again.")
