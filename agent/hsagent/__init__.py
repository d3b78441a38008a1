"""Heart-sound screening on a kiosk. A screening aid, not an approved medical device.

The names in `__all__` are the public API, which docs/developer/api.md describes:

    result = hsagent.analyze_file("mitral.wav", age_years=54)
    exam = hsagent.run_exam(["aortic.wav", "pulmonary.wav", "mitral.wav"], age_years=54)

Each is loaded on first use, so that `import hsagent` and `hsagent --help` wait for nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hsbridge import aliases

if TYPE_CHECKING:
    from hsagent.api import analyze_array, analyze_file, run_exam, screen_stream
    from hsagent.errors import UserError
    from hsagent.messages.assessment import Assessment, Finding
    from hsagent.messages.exam import ExamReport
    from hsagent.models.catalogue import load_models
    from hsagent.models.runner import Model
    from hsagent.rules.outcome import result_refers
    from hsagent.screening import Live

__version__ = "0.3.0"

__all__ = [
    "Assessment",
    "ExamReport",
    "Finding",
    "Live",
    "Model",
    "UserError",
    "analyze_array",
    "analyze_file",
    "load_models",
    "result_refers",
    "run_exam",
    "screen_stream",
]

_HOMES = {
    "Assessment": "messages.assessment",
    "ExamReport": "messages.exam",
    "Finding": "messages.assessment",
    "Live": "screening",
    "Model": "models.runner",
    "UserError": "errors",
    "load_models": "models.catalogue",
    "result_refers": "rules.outcome",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


aliases.install()
