"""The checks behind `hsagent doctor`. One part's fault never hides the parts after it."""

import asyncio
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from hsagent.doctor.delivery import check_broker, check_clock, check_disk, check_models
from hsagent.errors import UserError
from hsagent.settings import Settings
from hsagent.ui.strings import load_strings
from hsbridge.sources import open_source
from hsbridge.stream import SourceError


@dataclass(frozen=True)
class Check:
    part: str
    verdict: Literal["ok", "note", "FAULT"]
    detail: str


def check_up(settings: Settings) -> Iterator[Check]:
    yield (adapter := _attempt("adapter", _adapter, settings))
    if adapter.verdict == "FAULT":
        yield Check("device", "note", "not checked, as it needs the adapter")
    else:
        yield _attempt("device", _device, settings)
    yield _attempt("models", check_models, settings)
    yield _kernels()
    yield _attempt("page", _page, settings)
    yield _attempt("clock", check_clock, settings)
    yield _attempt("disk", check_disk, settings)
    yield _attempt("broker", check_broker, settings)


def _attempt(part: str, check: Callable[[Settings], str], settings: Settings) -> Check:
    try:
        return Check(part, "ok", check(settings))
    except (UserError, SourceError, OSError) as error:
        return Check(part, "FAULT", " ".join(str(error).split()))
    except Exception as error:  # Drivers raise anything.
        return Check(part, "FAULT", f"the check failed ({error!r}): restart, then try again")


def _adapter(settings: Settings) -> str:
    if settings.device.strip().lower() not in ("littmann", "ble") or settings.source.replay:
        return "this device needs no Bluetooth"
    from hsbridge.ble.scan import scan

    asyncio.run(scan(settings.source.adapter, [], lambda _: True))
    return "Bluetooth is on, and can scan"


def _device(settings: Settings) -> str:
    return open_source(settings.device, settings.source, settings.state_dir).check()


def _page(settings: Settings) -> str:
    strings, protocol = load_strings(settings.ui.strings), settings.exam.plan()
    return (
        f"language {strings['page.language']}; an exam is {len(protocol.sites)} sites of"
        f" {protocol.site_s:g} s"
    )


def _kernels() -> Check:
    from hsagent.analysis.features.entropy import kernel_name
    from hsagent.analysis.segmenter.viterbi import COMPILED

    entropy = kernel_name()
    detail = f"entropies in {entropy}, segmentation in {'C' if COMPILED else 'NumPy'}"
    if COMPILED and entropy != "NumPy":
        return Check("kernels", "ok", detail)
    advice = "NumPy is slower: install gcc and Python's headers, then install hsagent again"
    return Check("kernels", "note", f"{detail}. {advice}")
