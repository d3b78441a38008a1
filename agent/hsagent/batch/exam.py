"""An exam made from one person's recordings, by the kiosk's own rules."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

from hsagent.analysis.stretch import Segment
from hsagent.batch.results import assess_file
from hsagent.errors import UserError
from hsagent.exam.examination import Examination
from hsagent.exam.sites import lay_out, site_named
from hsagent.messages.assessment import Assessment
from hsagent.messages.exam import ExamReport
from hsagent.models.runner import Model
from hsagent.rules.protocols import NINE_SITES

log = logging.getLogger(__name__)


class SiteResult(NamedTuple):
    path: Path
    site: str
    id: str
    assessment: Assessment
    segments: list[Segment]


class FileExam:
    """`person` holds the details that an `Examination` takes. `sites` overrides the names."""

    def __init__(
        self,
        paths: Sequence[Path],
        models: Sequence[Model],
        sites: Sequence[str] | None = None,
        **person: Any,
    ) -> None:
        if not 1 <= len(paths) <= len(NINE_SITES):
            raise UserError(
                f"an exam is one person's 1 to {len(NINE_SITES)} recordings, but {len(paths)}"
                " were given"
            )
        if len({path.absolute() for path in paths}) < len(paths):
            log.warning(
                "A file is listed twice. An exam needs a different recording for each site."
            )
        protocol, laid_out = lay_out(sites or [site_named(path.stem) for path in paths])
        self._files = list(zip(paths, laid_out, strict=True))
        self._exam = Examination(protocol, models, person.pop("age_group", None), **person)
        self.id = self._exam.id

    def screen(self, **options: Any) -> Iterator[SiteResult]:
        """Each file's result, in the order given. `options` are those of `screen_file`."""
        for path, site in self._files:
            assessment, segments = assess_file(path, self._exam.models, **options)
            self._exam.redo(site)
            result_id = str(uuid4())
            judged = self._exam.record(assessment, result_id)
            yield SiteResult(path, site, result_id, judged, segments)

    def finish(self) -> ExamReport:
        while self._exam.site:
            self._exam.skip()
        return self._exam.report()
