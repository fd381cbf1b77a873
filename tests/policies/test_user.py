import dataclasses
import warnings
from importlib.metadata import EntryPoint, EntryPoints

import numpy as np
import pytest

from tests.support.scripted_host import ScriptedHost
from ulsched import UlschedError, check_policy
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession, warm_up
from ulsched.policies import Grants, PolicyError, Reward, Weights, loading


def run(decide, subframes=40, sizes=(10**7, 10**7), **config):
    host, agent = ScriptedHost(20), CellSession(AgentConfig(**config), loading.as_policy(decide))
    for rnti, size in enumerate(sizes, 1):
        host.add_ue(rnti, sinr_db=25)
        if size:
            host.arrive(rnti, size)
    host.run(agent, subframes)
    return host


def test_the_heavier_weight_takes_the_band():
    assert run(lambda cell: Weights(cell.rnti)).grants == [(2, 0, 20, 28)]


def test_a_concave_reward_splits_the_band_at_its_kink():
    def decide(cell):
        return Reward([[360, 1e9], [1, 1e9]], [[3, 1], [2, 2]])

    assert {rnti: prbs for rnti, _, prbs, _ in run(decide).grants} == {1: 4, 2: 16}


def test_widths_are_rounded_down_to_valid_ones_and_placed():
    assert {g[0]: g[2] for g in run(lambda cell: Grants([7, 11])).grants} == {1: 6, 2: 10}


def test_whole_grants_go_out_as_given_even_to_an_idle_ue():
    host = run(lambda cell: Grants([3, 5], first_prb=[17, 2], mcs=[4, 9]), sizes=(100, 0))
    assert host.grants == [(1, 17, 3, 4), (2, 2, 5, 9)]
    assert run(lambda cell: Grants([3, 0], first_prb=[17, 0]), 90).grants[0] == (1, 17, 3, 28)


@pytest.mark.parametrize("nothing", [Weights([0, 0]), Grants([0, 0]), Grants([0, 0], [0, 0])])
def test_srs_are_answered_whatever_the_policy(nothing):
    host = run(lambda cell: nothing, sizes=(10, 10))
    assert [ue.received_bytes for ue in host.ues.values()] == [10, 10]


def test_the_view_tells_the_truth_and_cannot_be_changed():
    views = []

    def decide(cell):
        views.append(cell)
        return Weights(np.zeros(2))

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run(decide, 60, (5000, 0), classes={"all": {"qci": [9], "weight": 3}})
    cell = views[-1]
    assert (cell.subframe, list(cell.rnti), cell.free_prbs.sum()) == (59, [1, 2], 20)
    assert 4900 <= cell.queue_bytes[0] == cell.lcg_queue_bytes[0, 2] <= 5476
    assert cell.hol_ms == pytest.approx([59, 0], abs=10) and list(cell.class_weight) == [3, 1]
    assert cell.sinr_db[0] == pytest.approx(25, abs=0.5) == cell.subband_sinr_db[0].mean()
    assert views[0].hol_ms[0] < 10  # a kept view stays as it was
    with pytest.raises(ValueError, match="read-only"):
        cell.queue_bytes[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        cell.max_grants = 99


@pytest.mark.parametrize(
    ("decision", "cause"),
    [
        (None, "returned NoneType"),
        (Weights([1]), r"shape \(1,\)"),
        (Weights("ab"), "not an array of numbers"),
        (Weights([1, np.nan]), "nan for RNTI 2"),
        (Weights([-1, 1]), "-1.0 for RNTI 1"),
        (Reward([[5, 9]] * 2, [[1, 2]] * 2), "not concave"),
        (Reward(np.ones((2, 17)), np.ones((2, 17))), "16 pieces"),
        (Grants([1.5, 0]), "fraction"),
        (Grants([1, 1], mcs=[1, 1]), "needs Grants.first_prb"),
        (Grants([7, 0], [0, 0]), "has 7 PRBs"),
        (Grants([5, 5], [0, 4]), "overlaps"),
        (Grants([5, 0], [16, 0]), "not within"),
        (Grants([5, 0], [0, 0], [29, 0]), "at most 28"),
        (Grants([1, 0], [0, 0], [0, 0]), "at least 8 bytes"),
    ],
)
def test_an_unusable_answer_is_named(decision, cause):
    with pytest.raises(PolicyError, match=cause):
        run(lambda cell: decision)


@pytest.mark.parametrize("error", [KeyError("mine"), SystemExit(3)])
def test_an_exception_comes_with_the_users_traceback(error):
    def decide(cell):
        raise error

    with pytest.raises(PolicyError, match=r'(?s)Traceback[^"]*"[^"]*test_user.py.*raise error'):
        run(decide)


def test_check_policy_passes_a_sound_policy():
    subframes = []

    def decide(cell):
        subframes.append(len(cell.rnti))
        return Weights(1 + cell.hol_ms)

    check_policy(decide)
    assert {0, 1, 1000} <= set(subframes)


@pytest.mark.parametrize(
    ("decide", "cell"),
    [
        (lambda cell: Weights(cell.queue_bytes / max(1, cell.queue_bytes.max())), "no UE"),
        (lambda cell: Weights(cell.sinr_db + 5), "deep fade"),
        (lambda cell: Grants(np.arange(len(cell.rnti)) == 0, 0 * cell.rnti), "no free PRB"),
    ],
)
def test_check_policy_names_the_cell_that_breaks_one(decide, cell):
    with pytest.raises(PolicyError, match=f"in a cell .*{cell}"):
        check_policy(decide)


def test_a_policy_loads_from_a_file_with_an_instance_per_cell(tmp_path):
    file = tmp_path / "my policies" / "mine.py"
    file.parent.mkdir()
    file.write_text("class Mine:\n    def decide(self, cell): ...\n")
    first, second = (loading.load_policy(f"{file}:Mine") for _ in range(2))
    assert first is not second and type(first) is type(second)
    with pytest.raises(UlschedError, match="It has Mine"):
        loading.load_policy(f"{file}:Yours")


def test_a_policy_loads_from_an_entry_point(monkeypatch, tmp_path):
    (tmp_path / "their_package.py").write_text("class Theirs:\n    def decide(self, cell): ...\n")
    monkeypatch.syspath_prepend(tmp_path)
    point = EntryPoint("installed", "their_package:Theirs", "ulsched.policies")
    monkeypatch.setattr(
        loading, "entry_points", lambda group: EntryPoints([point]).select(group=group)
    )
    assert type(loading.load_policy("installed")).__name__ == "Theirs"


def test_a_policy_that_cannot_load_is_refused_before_the_first_subframe(tmp_path):
    (tmp_path / "broken.py").write_text("import no_such_module\n")
    for name, cause in [
        ("dealy", "Use one of auto, delay, queue"),
        (f"{tmp_path}/absent.py:X", "does not exist"),
        (f"{tmp_path}/broken.py:X", r"(?s)broken.py.*line 1.*no_such_module"),
    ]:
        with pytest.raises(UlschedError, match=cause):
            warm_up(AgentConfig(policy=name))
