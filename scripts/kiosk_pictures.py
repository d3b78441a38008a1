"""Photographs the touch page, with a simulated heart and the bundled models.

python scripts/kiosk_pictures.py                  # The manual's pictures, in docs/images.
python scripts/kiosk_pictures.py FOLDER es hi     # Every screen, to check a translation.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from tests.support.browser import PATIENCE_MS, QUIET_FLAGS  # noqa: E402
from tests.support.screens import MISFITS, every_screen  # noqa: E402

IN_THE_MANUAL = {"site": "kiosk"} | {
    name: f"kiosk-{name}" for name in ("start", "outcome", "settings")
}


def main() -> None:
    folder, *languages = sys.argv[1:] or [""]
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=QUIET_FLAGS
        )
        page = browser.new_page(viewport={"width": 800, "height": 480})

        def photograph(language: str, name: str) -> None:
            if folder:
                page.screenshot(path=Path(folder, f"{language}-{name}.png"), full_page=True)
            elif name in IN_THE_MANUAL:
                path = ROOT / f"docs/images/{IN_THE_MANUAL[name]}.png"
                page.screenshot(path=path, full_page=True)

        for language in languages or ["en"]:
            with tempfile.TemporaryDirectory() as scratch:
                for name in every_screen(page, Path(scratch), [], language):
                    photograph(language, name)
                    for misfit in page.evaluate(MISFITS):
                        print(f"{language}-{name} does not fit: {misfit}")
                for slip in Path(scratch).glob("*-slip.png"):
                    if folder:
                        shutil.copy(slip, Path(folder, f"{language}-{slip.name}"))
                    elif slip.stem == "outcome-slip":
                        shutil.copy(slip, ROOT / "docs/images/kiosk-slip.png")


if __name__ == "__main__":
    main()
