# SPDX-License-Identifier: GPL-2.0-only
"""What the actors of one round share: a seed, a journal, and the first thing that went wrong."""
import collections
import contextlib
import random
import threading
import time

from ..machine import GuestDied, wait_for


class Violation(Exception):
    """The server has broken a promise."""


@contextlib.contextmanager
def may_be_refused():
    """An errno from the guest is the server's right. No answer at all is a hang."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise


class Storm:
    """Most rounds leave out some kinds of action, so that one fault cannot hide all others."""

    def __init__(self, machine, seed, tally):
        self.machine, self.seed, self.tally = machine, seed, tally
        self.random = random.Random(seed)
        self.journal, self.failures, self.actors = collections.deque(maxlen=20000), [], []
        self.began = time.monotonic()
        self.short_of_memory = threading.Event()

    def includes(self, kind):
        return self.seed % 4 == 1 or random.Random(f"{self.seed} {kind}").random() < 0.6

    def menu(self, weights):
        """Those of the functions that this round includes, for Actor.pick()."""
        return {action: weight for action, weight in weights.items() if self.includes(action.__name__)}

    def note(self, who, what):
        self.journal.append(f"{time.monotonic() - self.began:7.2f} {who}: {what}")

    def check(self):
        if not self.machine.alive:
            raise GuestDied(self.machine.last_words())
        if self.failures:
            raise self.failures[0]

    def wait_for(self, condition, what):
        return wait_for(lambda: self.check() or condition(), what)

    def go_on_for(self, seconds):
        end = time.monotonic() + seconds
        self.wait_for(lambda: time.monotonic() > end, "the time to pass")

    def start(self, *actors):
        self.actors += actors
        for actor in actors:
            actor.start()

    def stop(self, *actors):
        for actor in actors:
            actor.stopping.set()
        for actor in actors:
            self.wait_for(lambda: not actor.is_alive(), f"{actor.name} to finish")
        self.check()

    def abandon(self):
        """After a power cut, which fails whatever the actors were doing."""
        for actor in self.actors:
            actor.stopping.set()
        for actor in self.actors:
            actor.join()


class Actor(threading.Thread):
    """Repeats step() until it is stopped. Its choices depend only on the seed and its name."""

    def __init__(self, storm, server, name):
        super().__init__(name=name, daemon=True)
        self.storm, self.server, self.machine = storm, server, storm.machine
        self.random = random.Random(f"{storm.seed} {name}")
        self.stopping = threading.Event()
        self.steps = 0

    def step(self):
        raise NotImplementedError

    def finish(self):
        """After the last step."""

    def close(self):
        """Also after a failure."""

    def pick(self, menu):
        return self.random.choices(list(menu), list(menu.values()))[0]

    def sometimes(self, probability):
        return self.random.random() < probability

    def note(self, what):
        self.storm.note(self.name, what)

    def run(self):
        try:
            while not self.stopping.is_set():
                self.step()
                self.steps += 1
            self.finish()
        except Exception as error:
            self.note(f"fails with {error!r}"[:300])
            self.storm.failures.append(error)
        finally:
            self.close()
