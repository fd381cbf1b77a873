"""Traffic for a scripted host. A source is called once per subframe with the host and an RNTI."""

import random

import numpy as np

from tests.support.scripted_host import ScriptedHost
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession


def at_times(times_ms, size_bytes):
    counts = np.bincount(np.ceil(times_ms).astype(int), minlength=20_000)

    def source(host, rnti):
        for _ in range(counts[host.now]):
            host.arrive(rnti, size_bytes)

    return source


def periodic_ms(period_ms, jitter_ms=0.0, seed=0, start_ms=0, end_ms=6000):
    draw = np.random.default_rng(seed)
    times_ms = np.arange(start_ms + 3 + draw.uniform(0, period_ms), end_ms, period_ms)
    return times_ms + draw.uniform(-jitter_ms, jitter_ms, len(times_ms))


def periodic(period_ms, size_bytes, **more):
    return at_times(periodic_ms(period_ms, **more), size_bytes)


def poisson(gap_ms, size_bytes, seed=0):
    return at_times(np.random.default_rng(seed).exponential(gap_ms, 2000).cumsum(), size_bytes)


def upload(window_bytes=100_000, is_on=lambda now: True):
    """Keeps a window of bytes unacknowledged, as TCP does, and replaces those that are lost."""

    def source(host, rnti):
        ue = host.ues[rnti]
        in_harq_bytes = ue.sent_bytes - ue.received_bytes - ue.lost_bytes
        while is_on(host.now) and ue.queue_bytes() + in_harq_bytes < window_bytes:
            host.arrive(rnti, window_bytes // 10)

    return source


def video(kbps, seed):
    draw = random.Random(seed)

    def source(host, rnti):
        if (host.now + 13 * rnti) % 100 in range(0, 48, 6):
            host.arrive(rnti, int(kbps * 100 / 64 * draw.uniform(0.3, 1.7)))

    return source


class Cell:
    """A host with one UE for each source, from RNTI 1, and its agent."""

    def __init__(self, sources, prbs=25, cell=(), ue=(), **config):
        timers = {"sr_period_subframes": 20, "bsr_period_subframes": 20}
        self.host, self.sources = ScriptedHost(prbs, **timers | dict(cell)), list(sources)
        self.agent = CellSession(AgentConfig(**config))
        self.ues = [self.host.add_ue(rnti + 1, **dict(ue)) for rnti in range(len(self.sources))]

    def run(self, subframes):
        for _ in range(subframes):
            for rnti, source in enumerate(self.sources, 1):
                source(self.host, rnti)
            self.host.step(self.agent)
        return self

    def delay_ms(self, rank, index=0, skip=0):
        """A percentile over all of a UE's packets, the lost and the waiting ones too."""
        delays_ms = self.ues[index].delivery_ms(self.host.now)[skip:]
        return np.percentile(delays_ms, rank, method="inverted_cdf")

    def bulk(self):
        return self.agent.status().bulk.tolist()

    def prediction(self):
        return self.agent.account().as_json()["prediction"]
