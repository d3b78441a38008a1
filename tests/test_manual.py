"""The manual's pages lead to one another, and hold the commands that are checked."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"]+)', prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


def test_every_link_leads_to_a_file_and_a_heading():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
    assert [(page.name, link) for page in pages for link in broken_links(page)] == []


def test_a_missing_file_or_heading_is_noticed(tmp_path):
    page = tmp_path / "a.md"
    page.write_text('# It\'s 0.1\n[a](#its-01) [b](a.md#gone) [c](b.md) <img src="c.png">')
    assert list(broken_links(page)) == ["a.md#gone", "b.md", "c.png"]


def test_the_commands_that_check_systemd_takes_from_the_manual_are_there():
    checks = ROOT.glob("scripts/systemd-checks/*.sh")
    # That one follows an earlier release's manual.
    scripts = "".join(path.read_text() for path in checks if path.name != "fill-0.2.0.sh")
    commands = set(re.findall(r"documented '([^']*)'", scripts))
    pages = (page.read_text("utf-8") for page in ROOT.glob("docs/administrator/*.md"))
    assert commands and not commands - {line.strip() for page in pages for line in page.split("\n")}
