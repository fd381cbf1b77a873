from types import SimpleNamespace

from ulsched.agent.serve import realtime


def test_spinning_pauses_after_a_busy_process_took_the_cpu(monkeypatch):
    clock = SimpleNamespace(now_s=100.0, yields=0)
    monkeypatch.setattr(realtime, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    spinner = realtime.Spinner()

    def spins(yield_s):
        def sched_yield():
            clock.now_s, clock.yields = clock.now_s + yield_s, clock.yields + 1

        monkeypatch.setattr(realtime, "os", SimpleNamespace(sched_yield=sched_yield))
        return spinner.spin()

    assert all(spins(5e-5) for _ in range(100))
    assert spins(3e-3) and clock.yields == 101
    clock.now_s += 0.05
    assert not spins(0) and clock.yields == 101
    clock.now_s += 0.06
    assert spins(0) and clock.yields == 102
