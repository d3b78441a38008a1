"""An upgrade from a USB stick, in a browser."""

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from playwright.sync_api import expect

from hsagent.software.installation import Installation
from hsagent.software.order import REQUEST_NAME
from hsagent.ui.strings import load_strings
from tests.support.browser import browser, page  # noqa: F401
from tests.support.host import Volume, stand_in_host
from tests.support.kiosk import running_kiosk
from tests.support.releases import PYTHON_TAG, release_file


def test_the_page_refuses_with_the_reason_and_then_takes_the_release(
    page,  # noqa: F811
    tmp_path,
    state,
    installation,
    monkeypatch,
):
    monkeypatch.setattr(Installation, "find", lambda: installation)
    words = load_strings()
    (folder := tmp_path / "stick" / "From Ada").mkdir(parents=True)

    def press(key):
        button = page.locator(f'button:text-is("{words[key]}")').filter(visible=True).last
        button.dispatch_event("click")

    def see(key):
        expect(page.get_by_text(words[key]).filter(visible=True)).to_be_visible()

    def put(name, **release):
        return release_file(tmp_path, **release).rename(folder / name)

    with stand_in_host() as host, running_kiosk(state, ["cad"], page=True) as bench:
        host.volumes.append(Volume(folder.parent))
        page.goto(bench.url)
        page.locator("#open-settings").click()
        for key in ("pin.choose", "pin.again"):
            see(key)
            page.fill("#typed", "2468")
            press("settings.ok")
        page.locator("#settings-upgrade").click()
        (folder / "._a.hsrelease").write_bytes(b"\0\5\x16\7")
        for name, release, refusal in [
            ("a.hsrelease", {"key": Ed25519PrivateKey.generate()}, "unsigned"),
            ("b.hsrelease", {"tags": f"{PYTHON_TAG}-{PYTHON_TAG}-linux_s390x"}, "wrong_board"),
            ("c.hsrelease", {"version": "0.9"}, "older"),
        ]:
            put(name, **release)
            press("stick.read")
            see(f"refused.release_{refusal}")
        whole = (file := put("D.HSRELEASE")).read_bytes()
        for content, outcome in [
            (whole.replace(b"steady.VERSION", b"steady.VERSIOM"), "refused.release_altered"),
            (whole, "upgrade.copied"),
        ]:
            assert not (state / REQUEST_NAME).exists()
            file.write_bytes(content)
            press("stick.read")
            expect(page.locator("#confirm-title")).to_have_text("Upgrade to 2.0?")
            expect(page.locator("#confirm")).to_be_visible()
            press("settings.upgrade")
            see(outcome)
        assert (state / REQUEST_NAME).exists() and not host.volumes[0].mounted_at

        bench.kiosk.upgrading = True
        bench.tap("start", age_years=40)
        see("upgrade.wait")
        assert bench.kiosk.controller.stage == "home"
