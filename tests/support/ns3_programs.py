"""Builds and runs the test programs of tests/support/ns3, and reads what they print."""

import json
import os
import subprocess
from collections import defaultdict, namedtuple
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest

from ulsched.errors import UlschedError
from ulsched.hosts import toolchain
from ulsched.hosts.ns3 import build

SOURCES = Path(__file__).with_name("ns3")
FLAGS = ("-O0", *toolchain.STRICT_FLAGS)
HOSTS = ("debian", "wheel")  # 3.37, and 3.44 with its asserts on

EVENTS = {
    name: namedtuple(name, f"subframe {fields}")
    for name, fields in {
        "decision": "verdict",
        "grant": "rnti first_prb prbs bytes origin",
        "harq": "rnti granted transmissions outcome sdu_bytes",
        "bsr": "rnti created lcg0 lcg1 lcg2 lcg3",
        "block": "rnti bytes sdu_bytes control_bytes",
        "true_arrival": "rnti microseconds bytes",
        "true_pdu": "rnti sequence payload_bytes",
        "true_power": "rnti millidbm",
        "signalled": "srs regular periodic padding phrs",
    }.items()
}


@dataclass
class Output:
    results: dict
    events: dict
    stderr: str


def host(name):
    try:
        return build.find_ns3(name)
    except UlschedError as error:
        pytest.skip(str(error))


@cache
def plain_program(name, source="lte-program"):
    """An LTE program that does not link our module."""
    found = host(name)
    objects = build.compile_sources(found, [SOURCES / f"{source}.cc"], FLAGS)
    return toolchain.link(Path(source).name, objects, found.link_flags, found.stamp)


@cache
def probed_program(name):
    """The same program with our module, printing events."""
    return build.build_program(
        host(name), [SOURCES / "lte-program.cc", SOURCES / "probe.cc"], FLAGS
    )


def arguments(**settings):
    return [f"--{name}={value}" for name, value in settings.items()]


def attributes(type_name, **values):
    return [f"--ns3::{type_name}::{name}={value}" for name, value in values.items()]


def scheduled(**values):
    """The arguments that choose our scheduler, with these attributes."""
    return [
        "--scheduler=ns3::UlschedFfMacScheduler",
        *attributes("UlschedFfMacScheduler", **values),
    ]


def execute(command, **environment):
    return subprocess.run(
        command, capture_output=True, text=True, timeout=300, env=os.environ | environment
    )


def run(command, **environment):
    done = execute(command, **environment)
    assert done.returncode == 0, done.stderr
    *lines, results = done.stdout.splitlines()
    events = defaultdict(list)
    for name, *numbers in map(str.split, lines):
        events[name].append(EVENTS[name](*map(int, numbers)))
    return Output(json.loads(results), events, done.stderr)


AM = attributes("LteEnbRrc", EpsBearerToRlcMapping="RlcAmAlways")
REAL_RRC = attributes("LteHelper", UseIdealRrc="false")
