"""The checks behind `hsagent doctor`. One part's fault never hides the parts after it."""

import asyncio
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Literal

from hsagent.doctor.delivery import check_broker, check_clock, check_disk, check_models
from hsagent.errors import UserError
from hsagent.settings import Settings
from hsagent.ui.strings import load_strings
from hsbridge import versions
from hsbridge.sources import open_source
from hsbridge.stream import LinkChange, SourceError


@dataclass(frozen=True)
class Check:
    part: str
    verdict: Literal["ok", "note", "FAULT"]
    detail: str
    code: str = "ok"  # A key of hsagent.doctor.codes.CODES.


def check_up(
    settings: Settings,
    link: LinkChange | None = None,
    probe_broker: bool = True,
    test_models: bool = True,
) -> Iterator[Check]:
    """Check each part in turn.

    A running kiosk gives its source's latest `link`. The stethoscope is then judged by that, and
    neither it nor the radio is disturbed. Such a kiosk can also leave out the broker, where a probe
    with the same certificate would displace it for a moment, and the models, which it has loaded
    already and would hold twice.
    """
    yield _system()
    yield (adapter := _adapter(settings, may_scan=link is None))
    if adapter.verdict == "FAULT":
        yield Check("device", "note", "not checked, as it needs the adapter", "not_checked")
    elif link:
        yield _device_in_use(link)
    else:
        yield _attempt("device", _device, settings, "device_failed")
    if test_models:
        yield _attempt("models", check_models, settings, "models_failed")
    yield _kernels()
    yield _attempt("page", _page, settings, "page_failed")
    yield _attempt("clock", check_clock, settings, "clock_untrusted")
    yield _attempt("disk", check_disk, settings, "disk_unwritable")
    if probe_broker:
        broker = _attempt("broker", check_broker, settings, "broker_refused")
        yield broker if settings.broker.url else replace(broker, code="broker_none")


def _attempt(part: str, check: Callable[[Settings], str], settings: Settings, code: str) -> Check:
    """`code` is for a fault that brings none of its own."""
    try:
        return Check(part, "ok", check(settings))
    except (UserError, SourceError, OSError) as error:
        return Check(
            part, "FAULT", " ".join(str(error).split()), getattr(error, "code", "") or code
        )
    except Exception as error:  # Drivers raise anything.
        detail = f"the check failed ({error!r}): restart, then try again"
        return Check(part, "FAULT", detail, "check_failed")


def _system() -> Check:
    """An old BlueZ is a note here, since a wired stethoscope works without it."""
    if fault := versions.glibc_fault():
        # The older tflite_runtime package may stand in, in which case the models pass.
        verdict: Literal["note", "FAULT"] = "note" if find_spec("tflite_runtime") else "FAULT"
        detail = "; ".join(filter(None, (fault, versions.bluez_fault())))
        return Check("system", verdict, detail, "glibc_too_old")
    if fault := versions.bluez_fault():
        return Check("system", "note", fault, "bluez_too_old")
    found = {"glibc": versions.glibc_version(), "BlueZ": versions.bluez_version()}
    names = (f"{name} {versions.dotted(v)}" if v else f"no {name}" for name, v in found.items())
    return Check("system", "ok", ", ".join(names))


def _adapter(settings: Settings, may_scan: bool) -> Check:
    if settings.device.strip().lower() not in ("littmann", "ble") or settings.source.replay:
        return Check("adapter", "ok", "this device needs no Bluetooth", "not_needed")

    def check(settings: Settings) -> str:
        from hsbridge.ble.adapters import choose_adapter
        from hsbridge.ble.scan import scan

        adapter = asyncio.run(choose_adapter(settings.source.adapter))
        name = adapter.label if adapter else "Bluetooth"
        if adapter and not may_scan:
            return f"{name} is on"
        asyncio.run(scan(settings.source.adapter, [], lambda _: True))
        return f"{name} is on, and can scan"

    return _attempt("adapter", check, settings, "adapter_failed")


def _device_in_use(link: LinkChange) -> Check:
    if link.state == "connected":
        return Check("device", "ok", link.detail or "connected")
    if link.state == "fault":
        return Check("device", "FAULT", link.detail, link.code or "device_failed")
    return Check("device", "note", link.detail or link.state, "not_in_range")


def _device(settings: Settings) -> str:
    return open_source(settings.device, settings.source, settings.state_dir).check()


def _page(settings: Settings) -> str:
    strings = load_strings(settings.ui.strings, settings.ui.language)
    protocol = settings.exam.plan()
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
    return Check("kernels", "note", f"{detail}. {advice}", "kernels_slow")
