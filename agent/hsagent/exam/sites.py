"""Finds the chest site in a file's name or a table's cell, and lays files out as an exam."""

import re
from collections.abc import Sequence
from dataclasses import replace

from hsagent.rules.protocols import NINE_SITES, NINE_SITES_PROTOCOL, VALVES_PROTOCOL, ExamProtocol

_SPELLINGS = {
    "aortic": "aortic|aor|av|rusb",
    "pulmonary": "pulmonary|pulmonic|pulm?|pv|lusb",
    "tricuspid": "tricuspid|tri|tv|llsb",
    "mitral": "mitral|mit|mv|apex",
} | {site: site.replace("_", " ") for site in NINE_SITES}
# In "mitral stenosis" the word names a disease, which may have been recorded anywhere.
_DISEASE = r"(?: valve)? (?:steno|regurg|insuff|incompet|prolap|disease|hypertens|replace|block)"


def site_named(text: str) -> str | None:
    """The one site that `text` names plainly, as in 2530_AV, MR_002_sup_Mit or "Mitral"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))
    named = [
        site
        for site, spellings in _SPELLINGS.items()
        if re.search(rf"\b(?:{spellings})\b(?!{_DISEASE})", words)
    ]
    return named[0] if len(named) == 1 else None


def lay_out(named: Sequence[str | None]) -> tuple[ExamProtocol, list[str]]:
    """The protocol for some recordings, and each one's site.

    Those with no site take the protocol's free ones in order. Any left over count as extra sites.
    """
    nine = any(site in NINE_SITES for site in named) or (len(named) > 4 and not any(named))
    protocol = NINE_SITES_PROTOCOL if nine else VALVES_PROTOCOL
    free = [site for site in protocol.sites if site not in named]
    free += [f"extra_{number + 1}" for number in range(len(named))]
    sites = [site or free.pop(0) for site in named]
    if extra := [site for site in dict.fromkeys(sites) if site not in protocol.sites]:
        protocol = replace(protocol, name="custom", sites=(*protocol.sites, *extra))
    return protocol, sites
