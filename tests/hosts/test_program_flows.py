"""Which class a flow of a user's program belongs to."""

from types import SimpleNamespace

import numpy as np
import pytest

from ulsched.agent.config import AgentConfig
from ulsched.errors import UlschedError
from ulsched.experiments.program import parse_rule
from ulsched.hosts.ns3.ip_flows import IpFlow, label_flows
from ulsched.hosts.ns3.records import SDU

FLOW = IpFlow(3, "udp", "7.0.0.5", 49153, "1.0.0.2", 5600, 9, True)


@pytest.mark.parametrize(
    ("keys", "matches"),
    [
        ("", True),
        ("port=5600", True),
        ("port=49153", True),
        ("port=5000-5599", False),
        (" Protocol = UDP , budget-ms = 20", True),
        ("protocol=tcp", False),
        ("address=1.0.0.0/8,ue=0-3,qci=9", True),
        ("address=7.0.0.5", True),
        ("address=2001:db8::/32", False),
        ("port=5600,ue=4", False),
    ],
)
def test_a_flow_must_match_every_key(keys, matches):
    assert FLOW.matches(parse_rule(f"video:{keys}")) == matches


@pytest.mark.parametrize("covered", [{"qci": [9]}, {"lcg": [2]}, {"serial": [4]}])
def test_a_flow_is_judged_as_its_class_told_the_scheduler(covered):
    agent = AgentConfig(classes={"own": {**covered, "budget_ms": 20, "reliability": 0.999}})
    records = SimpleNamespace(sdus=np.zeros(1, SDU), lcids=np.ones(1), cells_of=lambda *_: [0])
    (label,) = label_flows([FLOW], [], records, agent)
    assert (label.budget_ms, label.reliability) == (20, 0.999)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("video=5600", "Write it like"),
        ("video:5600", "Write it like"),
        (":port=1", "Write it like"),
        ("video:port=1,port=2", "each key once"),
        ("video:prot=1", "no key prot. Use: address"),
        ("video:port=high", "a number or a range"),
        ("video:port=9-1", "lower end first"),
        ("video:address=ground", "address"),
        ("video:budget_ms=0", "budget_ms"),
        ("logs:upload=true,budget_ms=5", "takes no budget_ms"),
    ],
)
def test_a_mistake_gets_its_fix(text, message):
    with pytest.raises(UlschedError, match=message):
        parse_rule(text)
