"""Runs a source as the agent does, and keeps what it emits."""

import threading
from contextlib import contextmanager

import numpy as np

from hsbridge.stream import Block, Gap, LinkChange, RecordingEnd
from tests.support.mosquitto import wait_until


class Heard(list):
    def of(self, kind):
        return [event for event in self if isinstance(event, kind)]

    @property
    def samples(self):
        return np.concatenate([np.empty(0, np.float32), *(b.samples for b in self.of(Block))])

    @property
    def ecg_mv(self):
        return np.concatenate([block.ecg_mv for block in self.of(Block)])

    @property
    def gaps(self):
        return self.of(Gap)

    @property
    def endings(self):
        return self.of(RecordingEnd)

    @property
    def states(self):
        return [change.state for change in self.of(LinkChange)]

    def details(self, state):
        return [change.detail for change in self.of(LinkChange) if change.state == state]

    def wait_for_samples(self, count):
        wait_until(lambda: len(self.samples) >= count, f"{count} samples")

    def wait_for(self, state):
        return wait_until(lambda: self.details(state), state)[0]


def hear_all(source):
    heard = Heard()
    source.run(heard.append, threading.Event())
    return heard


@contextmanager
def listening(source):
    heard, stop, errors = Heard(), threading.Event(), []

    def run():
        try:
            source.run(heard.append, stop)
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield heard
    finally:
        stop.set()
        thread.join(60)
        assert not errors
        assert not thread.is_alive(), "the source did not stop"
