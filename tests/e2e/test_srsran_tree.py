"""The installer on srsRAN's real sources, and srsRAN's own tests with the adapter in."""

import os
import random
import subprocess

import pytest

from tests.support.srsran import TREE, agent_that_grants, needs_srsran
from ulsched.errors import UlschedError
from ulsched.hosts.srsran import installer
from ulsched.hosts.srsran.marked_lines import ADDITIONS
from ulsched.hosts.srsran.trace import scheduling_summary
from ulsched.lte.blocks import VALID_PRBS, block_bytes

pytestmark = needs_srsran

PARTS = ("grid", "ca", "lc_ch", "tpc", "dci", "ue_cell", "benchmark", "cqi", "phy_resource")
RANDOM_RUNS = 8  # each picks its own bandwidth, measurement gaps and HARQ limit


def scheduler_test(name):
    program = TREE / "build/srsenb/test/mac" / name
    if not program.exists():
        pytest.skip(f"srsRAN's {name} is not built")
    return program


def check_out(revision, folder):
    """Copy the files that the installer reads, and return them with their contents."""
    originals = {}
    for name in [*ADDITIONS, "srsenb/hdr/stack/mac/sched_interface.h"]:
        shown = subprocess.run(
            ["git", "-C", TREE, "show", f"{revision}:{name}"], capture_output=True
        )
        if shown.returncode:
            pytest.skip(f"SRSRAN_TREE has no git revision {revision}")
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(originals.setdefault(folder / name, shown.stdout))
    return originals


@pytest.mark.parametrize("revision", ["release_21_10", "release_22_10"])
def test_the_installer_refuses_a_revision_that_is_too_old(tmp_path, revision):
    check_out(revision, tmp_path)
    with pytest.raises(UlschedError, match="older than"):
        installer.install(tmp_path)


@pytest.mark.parametrize("revision", ["HEAD", "release_23_04", "release_23_11"])
def test_the_installer_knows_this_revision_and_restores_it(tmp_path, revision):
    originals = check_out(revision, tmp_path)
    installer.install(tmp_path)
    assert all((tmp_path / name).read_bytes() != originals[tmp_path / name] for name in ADDITIONS)
    installer.uninstall(tmp_path)
    assert {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()} == originals


@pytest.mark.parametrize("name", ["sched_test_rand", *(f"sched_{part}_test" for part in PARTS)])
def test_srsrans_own_scheduler_test_passes(tmp_path, name):
    done = subprocess.run([scheduler_test(name)], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]


class RandomGrants:
    """Legal grants of any size for any UE, whatever it holds; now and then an illegal one."""

    def __init__(self):
        self.random = random.Random(1)
        self.max_mcs = {}

    def __call__(self, report):
        if report.HasField("cell"):
            self.max_mcs.clear()
        for rnti in report.released_rnti:
            self.max_mcs.pop(rnti, None)
        self.max_mcs |= {ue.rnti: ue.max_mcs for ue in report.ues}
        free = [rnti for rnti in self.max_mcs if rnti not in report.busy_rnti]
        self.random.shuffle(free)
        grants = []
        for first, length in zip(report.free_first_prb, report.free_prbs, strict=True):
            while length and free and len(grants) < report.max_grants:
                rnti = free.pop()
                prbs = self.random.choice(
                    [int(count) for count in VALID_PRBS if 0 < count <= length]
                )
                mcs = self.random.randint(0, self.max_mcs[rnti])
                if block_bytes(prbs, mcs) >= 10 and (prbs, mcs) != (1, 6):
                    grants.append((rnti, first, prbs, mcs))
                    first, length = first + prbs, length - prbs
        return grants * 2 if self.random.random() < 0.02 else grants


@pytest.mark.parametrize(
    "args",
    ["timing=lockstep", "timing=lockstep,link_adaptation=enb,fallback=time_rr", "timing=ahead"],
)
def test_the_random_tests_invariants_hold_under_our_policy(tmp_path, args):
    trace = tmp_path / "trace"
    with agent_that_grants(RandomGrants()) as endpoint:
        selection = {
            "ULSCHED_SRSENB_ARGS": f"endpoint={endpoint},{args}",
            "ULSCHED_SRSENB_TRACE": str(trace),
        }
        for _ in range(RANDOM_RUNS):
            done = subprocess.run(
                [scheduler_test("sched_test_rand")],
                cwd=tmp_path,
                env=os.environ | selection,
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    summary = scheduling_summary(trace, range(10**9))
    print(summary["subframes"], summary["grants"])
    assert summary["subframes"]["fallback"] > 0
    if "lockstep" in args:  # this test runs too fast for a reply to come ahead of time
        assert summary["subframes"]["agent"] > 0.9 * summary["subframes"]["total"]
        assert summary["grants"]["issued"] > 10_000
