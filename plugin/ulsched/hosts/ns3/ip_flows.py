"""Sorts the IP flows of a user's program into classes."""

import ipaddress
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ulsched.agent.config import AgentConfig
from ulsched.arrays import record_type
from ulsched.experiments.program import FlowRule
from ulsched.hosts.ns3.records import Records, read_rows
from ulsched.lte import qci
from ulsched.results.layout import DEFAULT_RELIABILITY, FlowLabel, split_by_qci

# ns3_patches/preload/ip-flows.h is the other side.
FLOW = record_type(
    ue="i4",
    ip_version="i4",
    protocol="i4",
    source_port="i4",
    port="i4",
    source="16u1",
    destination="16u1",
    flow="i4",
    qci="i4",
)

_PROTOCOLS = {1: "icmp", 6: "tcp", 17: "udp", 58: "icmp"}
_ANY = (-1, 2**31)  # the range of a key that a rule leaves out
_MOST_PORTS = 4  # with more, a program probably gives each UE its own, and they mean nothing
_TCP_HEADER_BYTES = {4: 80, 6: 100}  # with IP's, and the most options


class IpFlow(NamedTuple):
    """One UE's packets of one protocol between two addresses and ports."""

    ue: int
    protocol: str
    source: str
    source_port: int
    address: str
    port: int
    qci: int  # 0 if it never had a bearer
    has_payload: bool  # it is more than TCP's acknowledgements

    def matches(self, rule: FlowRule) -> bool:
        """Tell whether it is of the rule's class. An address or a port may be at either end."""
        ranges = [
            (rule.port, (self.port, self.source_port)),
            (rule.ue, (self.ue,)),
            (rule.qci, (self.qci,)),
        ]
        ends = (ipaddress.ip_address(end) for end in (self.address, self.source))
        return (
            rule.protocol in (None, self.protocol)
            and (rule.address is None or any(end in rule.address for end in ends))
            and all(not span or any(span[0] <= n <= span[1] for n in own) for span, own in ranges)
        )


def rule_lines(rules: Sequence[FlowRule]) -> str:
    """Return the rules as ns3_patches/preload/flow-budgets.h reads them."""
    lines = []
    for rule in rules:
        protocol = next((n for n, name in _PROTOCOLS.items() if name == rule.protocol), 0)
        numbers: list[float] = [rule.budget_ms or 0, rule.reliability or 0, protocol]
        for span in (rule.port, rule.ue, rule.qci):
            numbers += [min(end, _ANY[1]) for end in span or _ANY]
        if network := rule.address:
            numbers += [network.version, network.prefixlen]
            numbers += network.network_address.packed.ljust(16, b"\0")
        else:
            numbers += [0] * 18
        lines.append(" ".join(map(str, numbers)))
    return "\n".join(lines)


def protocol_name(number: int) -> str:
    """Return what results call the IP protocol with this number."""
    return _PROTOCOLS.get(number, f"ip{number}")


def read_flows(folder: Path, records: Records) -> list[IpFlow]:
    """Return the flows of the records' packets."""
    count = int(records.sdus["flow"].max(initial=-1)) + 1
    largest_bytes = np.zeros(count, int)
    np.maximum.at(largest_bytes, records.sdus["flow"], records.sdus["bytes"])
    rows = {int(row["flow"]): row for row in read_rows(folder / "flows.bin", FLOW)}
    flows = []
    for number in range(count):
        row, version = rows[number], int(rows[number]["ip_version"])
        source, address = (
            str(ipaddress.ip_address(row[end].tobytes()[: 4 if version == 4 else 16]))
            for end in ("source", "destination")
        )
        protocol = protocol_name(int(row["protocol"]))
        has_payload = protocol != "tcp" or bool(largest_bytes[number] > _TCP_HEADER_BYTES[version])
        ends = source, int(row["source_port"]), address, int(row["port"])
        flows.append(IpFlow(int(row["ue"]), protocol, *ends, int(row["qci"]), has_payload))
    return flows


def label_flows(
    flows: Sequence[IpFlow], rules: Sequence[FlowRule], records: Records, agent: AgentConfig
) -> list[FlowLabel]:
    """Give each flow the first rule that matches it, or else a class by protocol, port and QCI."""
    chosen = [next((rule for rule in rules if flow.matches(rule)), None) for flow in flows]
    unnamed = [flow for flow, rule in zip(flows, chosen, strict=True) if not rule]
    usual_names = dict(zip(unnamed, _usual_names(unnamed), strict=True))
    firsts = np.searchsorted(records.sdus["flow"], np.arange(len(flows) + 1))
    labels = []
    for number, (flow, rule) in enumerate(zip(flows, chosen, strict=True)):
        rule = rule or FlowRule(name=usual_names[flow])
        is_upload = rule.upload
        if is_upload is None:  # TCP takes what it is given, so its delay is only its own queue's
            is_upload = _service(flow)[0] == "tcp" and not rule.budget_ms
        details = flow._asdict()
        del details["ue"], details["has_payload"]
        start_ms = records.sdus["arrival_ns"][firsts[number : number + 1]] / 1e6
        lcg = 1 if qci.is_gbr(flow.qci) else 2
        known = agent.class_of([flow.qci], lcg, serial=flow.ue + 1)
        stated_ms = rule.budget_ms or (known.budget_ms if known else None)
        reliability = rule.reliability or (known.reliability if known else None)
        labels.append(
            FlowLabel(
                flow.ue,
                rule.name,
                stated_ms or qci.budget_ms(flow.qci),
                "upload" if is_upload else "timed",
                cell=int(records.cells_of(flow.ue, start_ms)[0]),
                bearer=int(records.lcids[firsts[number] : firsts[number + 1]].max(initial=0)),
                reliability=reliability or DEFAULT_RELIABILITY,
                has_own_budget=bool(stated_ms),
                is_steady=False,
                is_tcp=flow.protocol == "tcp",
                details=details,
            )
        )
    return labels


def _usual_names(flows: Sequence[IpFlow]) -> list[str]:
    services = [_service(flow) for flow in flows]
    ports = Counter(kind for kind, _ in set(services))
    names = [
        f"{kind}-{port}" if port and ports[kind] <= _MOST_PORTS else kind for kind, port in services
    ]
    return split_by_qci(names, [flow.qci for flow in flows])


def _service(flow: IpFlow) -> tuple[str, int]:
    """A client's port is the higher one: ns-3 draws those from 49152 on."""
    return flow.protocol + "-acks" * (not flow.has_payload), min(flow.port, flow.source_port)
