"""What all boards share: the time, the faults that were asked for, the counts, and the air between the ports."""

import math
import time
from collections import Counter

import numpy as np

RING = 1 << 21
MOST_PORTS = 16
DELAY = 40
NOISE = 10
PATH_GAIN = 0.1
# A patient clock moves no further while this process is kept from running.
LONGEST_STEP = 0.06


class Bench:
    def __init__(self, faults):
        self.faults = faults
        self.counts = Counter()
        self.began = time.monotonic()
        self.streaming_since = None
        # The clock stands still at this time.
        self.horizon = math.inf

    def seconds(self):
        seconds = time.monotonic() - self.began
        self.began += max(0.0, seconds - self.horizon)
        return min(seconds, self.horizon)

    def run_at_most_until(self, limits):
        now = self.seconds()
        self.horizon = max(now, min(now + LONGEST_STEP, *limits))

    def log(self, text):
        print(f"{self.seconds():.3f} {text}", flush=True)

    def note_streaming(self):
        if self.streaming_since is None:
            self.streaming_since = self.seconds()
            self.log("streaming")

    def strikes(self, fault):
        """True once, when the stream has run for as long as the fault says."""
        if fault not in self.faults or self.streaming_since is None:
            return False
        if self.seconds() < self.streaming_since + self.faults[fault]:
            return False
        del self.faults[fault]
        self.log(fault)
        return True


def places(first, count):
    return np.arange(first, first + count) % RING


class Air:
    """A flat channel. Samples are counted from the bench's start, and kept in a ring for each transmit port."""

    def __init__(self):
        random = np.random.default_rng(1)
        shape = (MOST_PORTS, MOST_PORTS)
        self.links = (PATH_GAIN * (random.normal(size=shape) + 1j * random.normal(size=shape))).astype("c8")
        self.noise = random.normal(0, NOISE, 2 * RING).astype("f4").view("c8")
        self.rings = {}
        self.ends = {}

    def send(self, port, first, samples):
        if port not in self.rings:
            self.rings[port] = np.zeros(RING, "c8")
        ring = self.rings[port]
        silence = min(first - self.ends.get(port, first), RING)
        ring[places(first - silence, silence)] = 0
        ring[places(first, len(samples))] = samples
        self.ends[port] = first + len(samples)

    def hear(self, port, first, count):
        first -= DELAY
        heard = self.noise[places(first + 4099 * port, count)]
        for sender, ring in self.rings.items():
            sent = max(0, min(count, self.ends[sender] - first))
            heard[:sent] += self.links[port, sender] * ring[places(first, sent)]
        return heard
