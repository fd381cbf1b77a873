"""Sorts the IP flows of a user's program into classes."""

import ipaddress
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field, IPvAnyNetwork, ValidationError, model_validator
from typing_extensions import Self

from ulsched.agent.config import AgentConfig
from ulsched.arrays import record_type
from ulsched.errors import UlschedError
from ulsched.experiments.flow import Name, Table
from ulsched.experiments.layout import FlowLabel
from ulsched.hosts.ns3.records import Records, read_rows
from ulsched.lte import qci
from ulsched.textfiles import explain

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
_MOST_PORTS = 4  # with more, a program probably gives each UE its own, and they mean nothing
_TCP_HEADER_BYTES = {4: 80, 6: 100}  # with IP's, and the most options
_EXAMPLE = "--flow video:port=5000,budget_ms=100"


def _span(value: Any) -> Any:
    if isinstance(value, str):
        if not (match := re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", value)):
            raise ValueError("write a number or a range, such as 9000-9005")
        if int(match[2] or match[1]) < int(match[1]):
            raise ValueError("write the lower end first")
        return match[1], match[2] or match[1]
    return value


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


_Span = Annotated[tuple[int, int], BeforeValidator(_span)]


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


class FlowRule(Table):
    """A class, with the flows that belong to it. What it leaves out matches any flow."""

    name: Name
    protocol: Annotated[Literal["udp", "tcp", "icmp"] | None, BeforeValidator(_lower)] = None
    address: IPvAnyNetwork | None = None
    port: _Span | None = None
    ue: _Span | None = None
    qci: _Span | None = None
    budget_ms: float | None = Field(default=None, ge=1, le=1e5)
    upload: bool | None = None

    @model_validator(mode="after")
    def _is_judged_one_way(self) -> Self:
        if self.upload and self.budget_ms:
            raise ValueError("an upload is judged by throughput, so it takes no budget_ms")
        return self

    def matches(self, flow: IpFlow) -> bool:
        """Tell whether the flow is of this class. An address or a port may be at either end."""
        ranges = [
            (self.port, (flow.port, flow.source_port)),
            (self.ue, (flow.ue,)),
            (self.qci, (flow.qci,)),
        ]
        ends = (ipaddress.ip_address(end) for end in (flow.address, flow.source))
        return (
            self.protocol in (None, flow.protocol)
            and (self.address is None or any(end in self.address for end in ends))
            and all(not span or any(span[0] <= n <= span[1] for n in own) for span, own in ranges)
        )


def parse_rule(text: str) -> FlowRule:
    """Return the rule of one --flow NAME:KEY=VALUE,KEY=VALUE."""
    name, _, rest = text.partition(":")
    pairs = [part.partition("=") for part in rest.split(",") if part.strip()]
    settings = {key.strip().lower().replace("-", "_"): value.strip() for key, _, value in pairs}
    if "=" in name or not name.strip() or not all(settings.values()) or len(settings) < len(pairs):
        raise UlschedError(f"--flow is {text!r}. Write it like {_EXAMPLE}, with each key once.")
    if unknown := set(settings) - (keys := set(FlowRule.model_fields) - {"name"}):
        raise UlschedError(f"--flow has no key {min(unknown)}. Use: {', '.join(sorted(keys))}.")
    try:
        return FlowRule.model_validate({"name": name.strip(), **settings})
    except ValidationError as error:
        raise UlschedError(f"--flow {text}: {explain(error)}") from None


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
        protocol = _PROTOCOLS.get(int(row["protocol"]), f"ip{row['protocol']}")
        has_payload = protocol != "tcp" or bool(largest_bytes[number] > _TCP_HEADER_BYTES[version])
        ends = source, int(row["source_port"]), address, int(row["port"])
        flows.append(IpFlow(int(row["ue"]), protocol, *ends, int(row["qci"]), has_payload))
    return flows


def label_flows(
    flows: Sequence[IpFlow], rules: Sequence[FlowRule], records: Records, agent: AgentConfig
) -> list[FlowLabel]:
    """Give each flow the first rule that matches it, or else a class by protocol and port."""
    chosen = [next((rule for rule in rules if rule.matches(flow)), None) for flow in flows]
    services = {_service(flow) for flow, rule in zip(flows, chosen, strict=True) if not rule}
    ports = Counter(kind for kind, _ in services)
    firsts = np.searchsorted(records.sdus["flow"], np.arange(len(flows)))
    starts_ms = records.sdus["arrival_ns"][firsts] / 1e6
    labels = []
    for flow, rule, start_ms in zip(flows, chosen, starts_ms, strict=True):
        kind, port = _service(flow)
        rule = rule or FlowRule(
            name=f"{kind}-{port}" if port and ports[kind] <= _MOST_PORTS else kind
        )
        # TCP takes what it is given, so its delay is only that of its own queue.
        is_upload = kind == "tcp" and not rule.budget_ms if rule.upload is None else rule.upload
        details = flow._asdict()
        del details["ue"], details["has_payload"]
        cell = int(records.cells_of(flow.ue, np.array([start_ms]))[0])
        budget_ms = rule.budget_ms or _usual_budget_ms(flow.qci, agent)
        labels.append(FlowLabel(flow.ue, cell, rule.name, budget_ms, is_upload, details))
    return labels


def _service(flow: IpFlow) -> tuple[str, int]:
    """A client's port is the higher one: ns-3 draws those from 49152 on."""
    return flow.protocol + "-acks" * (not flow.has_payload), min(flow.port, flow.source_port)


def _usual_budget_ms(number: int, agent: AgentConfig) -> float:
    lcg = 1 if qci.is_gbr(number) else 2
    classes = (each for each in agent.classes.values() if number in each.qci or lcg in each.lcg)
    return next((each.budget_ms for each in classes), None) or qci.budget_ms(number)
