"""Ends a CUPS job and deletes its files. It prints `given up` if CUPS had cancelled or aborted it.

CUPS 2.4's commands can do neither: `cancel -x` leaves one job's files in place, and `lpstat` shows
a job that the printer cancelled like one that it printed. This takes the job as QUEUE-NUMBER, and
runs as a program of its own, so the kiosk never holds libcups.
"""

import ctypes
import sys

_COMPLETED = 9
_LAST_SUCCESS = 0xFF  # IPP's statuses above this are failures.
_MY_JOBS, _ENDED_JOBS, _PURGE = 1, 1, 1


class _Job(ctypes.Structure):
    """cups_job_t."""

    _fields_ = (
        ("id", ctypes.c_int),
        *((name, ctypes.c_char_p) for name in ("dest", "title", "user", "format")),
        *((name, ctypes.c_int) for name in ("state", "size", "priority")),
        *((name, ctypes.c_long) for name in ("completed_at", "created_at", "processed_at")),
    )


def main(job: str) -> None:
    name, _, digits = job.rpartition("-")
    cups, queue, number = ctypes.CDLL("libcups.so.2"), name.encode(), int(digits)
    jobs = ctypes.POINTER(_Job)()
    count = cups.cupsGetJobs2(None, ctypes.byref(jobs), queue, _MY_JOBS, _ENDED_JOBS)
    state = next((jobs[n].state for n in range(count) if jobs[n].id == number), None)
    # With no history of jobs, CUPS has already forgotten one that ended, and its files.
    if cups.cupsCancelJob2(None, queue, number, _PURGE) > _LAST_SUCCESS and state is not None:
        cups.cupsLastErrorString.restype = ctypes.c_char_p
        sys.exit(cups.cupsLastErrorString().decode(errors="replace"))
    if state not in (_COMPLETED, None):
        print("given up")


if __name__ == "__main__":
    main(sys.argv[1])
