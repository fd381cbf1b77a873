"""Whatever happens in a cell, every grant is legal and no reachable UE with data starves."""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from tests.support.scripted_host import DATA, SIGNALLING, ScriptedHost
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.policies.table import POLICIES

# Its own retransmitted BSR (320 ms), an SR (80), our longest wait (100) and its turn among others.
STARVED_AFTER_MS = 600
AM_DATA = pb.Bearer(lcid=4, lcg=1, qci=7, rlc_mode=pb.RLC_AM)
has_ues = precondition(lambda self: self.host.ues)


class AnyCell(RuleBasedStateMachine):
    @initialize(
        policy=st.sampled_from([name for name, row in POLICIES.items() if row.uses_agent]),
        estimator=st.sampled_from(["bounds", "bounds", "paper", "oracle"]),
        allocator=st.sampled_from(["flat", "selective"]),
        poll_ms=st.sampled_from([0, 5]),
        prbs=st.sampled_from([6, 25, 100]),
        sr_period=st.sampled_from([5, 20, 80]),
        ahead=st.sampled_from([0, 3]),
        max_grants=st.sampled_from([1, 2, 10]),
    )
    def start(self, prbs, sr_period, ahead, max_grants, **config):
        self.config = AgentConfig(**config, classes={"live": {"qci": [7], "weight": 1000}})
        self.session = CellSession(self.config)
        cell = dict(sr_period_subframes=sr_period, ahead_subframes=ahead, sends_truth=True)
        self.host = ScriptedHost(prbs, max_grants, **cell)
        self.unreachable_at = {}
        self.attach(1, 25, 100, True, False)
        self.host.arrive(1, 10**8, lcg=1)

    def any_ue(self, data):
        return self.host.ues[data.draw(st.sampled_from(sorted(self.host.ues)))]

    @rule(
        rnti=st.integers(1, 12),
        sinr_db=st.integers(-3, 35),
        full_power_prbs=st.sampled_from([1, 10, 100]),
        measured=st.booleans(),
        restricted=st.booleans(),
    )
    def attach(self, rnti, sinr_db, full_power_prbs, measured, restricted):
        if rnti in self.host.ues:
            self.host.release(rnti)
        self.host.add_ue(
            rnti,
            sinr_db=sinr_db,
            full_power_prbs=full_power_prbs,
            measured=measured,
            sends_phr=measured,
            bearers=(SIGNALLING, AM_DATA, DATA),
            barred=frozenset(range(self.host.cell.prbs // 2 if restricted else 0)),
        )
        self.host.arrive(rnti, 1500)

    @has_ues
    @rule(data=st.data())
    def release(self, data):
        self.host.release(self.any_ue(data).rnti)

    @has_ues
    @rule(data=st.data(), size=st.sampled_from([1, 40, 1500, 200_000]), lcg=st.integers(0, 2))
    def arrive(self, data, size, lcg):
        self.host.arrive(self.any_ue(data).rnti, min(size, 1500) if lcg == 0 else size, lcg)

    @has_ues
    @rule(data=st.data())
    def drop(self, data):
        self.any_ue(data).packets[2].clear()

    @has_ues
    @rule(data=st.data(), loss=st.sampled_from([0, 0.3, 1]), refused=st.booleans())
    def disturb(self, data, loss, refused):
        ue = self.any_ue(data)
        self.unreachable_at[ue.rnti] = self.host.now
        ue.loss, ue.refused = loss, refused

    @rule(taken=st.sets(st.integers(0, 99), max_size=30))
    def occupy(self, taken):
        prbs = self.host.cell.prbs
        self.host.free = set(range(prbs)) - taken | set(range(prbs - 3, prbs))

    @rule()
    def restart_the_agent(self):
        self.session = CellSession(self.config)

    @rule(subframes=st.sampled_from([1, 9, 70, 700]))
    def run(self, subframes):
        for _ in range(subframes):
            self.host.step(self.session)
            for ue in self.host.ues.values():
                if not ue.refused and ue.loss < 1 and any(ue.packets):
                    since = max(ue.granted_at, self.unreachable_at.get(ue.rnti, 0))
                    waited_ms = min(self.host.now - since, ue.hol_ms(self.host.now))
                    assert waited_ms < STARVED_AFTER_MS, ue.rnti


TestAnyCell = AnyCell.TestCase
TestAnyCell.settings = settings(stateful_step_count=30, max_examples=settings().max_examples // 2)
