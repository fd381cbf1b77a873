import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from ulsched.cli.srsran import command
from ulsched.errors import UlschedError
from ulsched.hosts.srsran import installer
from ulsched.hosts.srsran.marked_lines import MARK

MAC, RRC = "srsenb/src/stack/mac/", "srsenb/src/stack/rrc/"
UPPER = "srsenb/src/stack/upper/"
HEADER = "srsenb/hdr/stack/mac/sched_interface.h"

# Made-up files that have only the names which the installer looks for, among some decoys.
FILES = {
    MAC + "CMakeLists.txt": "add_library(srsenb_mac STATIC a.cc)\n",
    RRC + "CMakeLists.txt": "ADD_LIBRARY( srsenb_rrc\n  b.cc)",
    UPPER + "CMakeLists.txt": "add_library(srsenb_upper STATIC c.cc)\n",
    UPPER + "pdcp.cc": (
        '#include "first.h"\nvoid pdcp::write_pdu(int lcid, int pdu)\n{\n}\n'
        "void pdcp::user_interface_gtpu::write_pdu(int lcid, int pdu)\n{\n}\n"
    ),
    MAC + "mac.cc": """/* Caf\xe9 licence
#include <decoy>
int mac::sr_detected(int tti, int rnti)
{ */
#include "first.h"
int mac::sr_detected(int tti, int rnti)
{
  return asked("} mac::snr_info() {", '}');
}
int mac::snr_info(int tti_rx, int rnti, int enb_cc_idx,
                  float snr, int ch) {  // on one line
  return mac::sr_detected(tti_rx, rnti);
}
int mac::push_pdu(int tti_rx, int rnti, int enb_cc_idx, bool crc)
{
  auto pdu = fetch();
  if (quiet) {
    if (crc) whisper();
  }
  // A comment.
  if (crc) shout(pdu);
}
int mac::get_ul_sched(int tti_tx_ul, list& ul_sched_res_list)
{
  if (idle) {
    return 2;
  }
  return 3;
}
""",
    MAC + "sched_ue_ctrl/sched_ue_cell.cc": """#include "first.h"
int sched_ue_cell::set_ul_crc(int tti_rx, bool good)
{
  check();
  if (target_bler > 0) step(good);
  if (good) finish();
}
""",
    MAC + "sched_carrier.cc": """#include "first.h"
void sched::carrier_sched::carrier_cfg(int given)
{
  cc_cfg = given;
  if (sched_policy == "one") pick(1);
  else if (sched_policy == "two") pick(2);
}
int sched::carrier_sched::generate_tti_result(int now)
{
  auto tti_sched = now, cc_result = now;
  if (idle)
    return 0;
  return 1;
}
""",
    RRC + "mac_controller.cc": (
        '#include "first.h"\nvoid mac_controller::apply_current_bearers_cfg()\n{\n}\n'
        "void mac_controller::handle_con_reconf(int uecaps)\n{\n}\n"
        "void mac_controller::handle_target_enb_ho_cmd(int uecaps)\n{\n}\n"
    ),
    RRC + "rrc.cc": '#include "first.h"\nvoid rrc::config_mac()\n{\n  begin();\n}',
}


def make_tree(folder, newline="\n", **changed):
    for name, text in (FILES | {HEADER: "bool ul_disabled;"} | changed).items():
        if text is not None:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(text.replace("\n", newline).encode("latin-1"))
    return folder


def snapshot(tree):
    return {
        path: (path.is_file() and path.read_bytes(), path.stat().st_mode)
        for path in tree.rglob("*")
    }


@pytest.fixture
def tree(tmp_path):
    return make_tree(tmp_path / "my srsRAN")


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_uninstall_restores_every_byte(tmp_path, newline):
    tree = make_tree(tmp_path, newline)
    (tree / MAC / "mac.cc").chmod(0o750)
    before = snapshot(tree)
    installer.install(tree)
    assert all(MARK.encode() in (tree / name).read_bytes() for name in FILES)
    installer.uninstall(tree)
    assert snapshot(tree) == before
    assert installer.uninstall(tree) == []


@pytest.mark.parametrize(
    ("name", "ours", "next_line"),
    [
        ("mac.cc", "taps.h", '#include "first.h"'),
        ("mac.cc", "tap_sr(", "return asked("),
        ("mac.cc", "tap_pusch_snr(", "return mac::sr_detected("),
        ("mac.cc", "tap_block(", "if (crc) shout"),
        ("mac.cc", "tap_phich(", "return 3;"),
        ("sched_ue_ctrl/sched_ue_cell.cc", "has_agents_mcs(", "if (target_bler > 0)"),
        ("sched_carrier.cc", "select_policy(", 'if (sched_policy == "one")'),
        ("sched_carrier.cc", "tap_result(", "return 1;"),
    ],
)
def test_each_line_lands_in_its_function_whatever_the_decoys(tree, name, ours, next_line):
    installer.install(tree)
    lines = (tree / MAC / name).read_text("latin-1").splitlines()
    [at] = [number for number, line in enumerate(lines) if ours in line]
    assert lines[at + 1].strip().startswith(next_line)


def test_every_file_that_the_marked_lines_name_is_installed(tree):
    installer.install(tree)
    named = [
        "srsenb/ulsched/" + line.split("srsenb/ulsched/")[1].split('"')[0].split(")")[0]
        for name in FILES
        for line in (tree / name).read_text("latin-1").splitlines()
        if "srsenb/ulsched/" in line
    ]
    assert len(named) == 7
    assert all((tree / name).is_file() for name in named)


def test_a_release_on_which_the_adapter_would_not_build_is_refused(tmp_path):
    tree = make_tree(tmp_path, **{HEADER: "bool active;"})
    before = snapshot(tree)
    with pytest.raises(UlschedError, match=r"older than .* release_23_04"):
        installer.install(tree)
    assert snapshot(tree) == before


def test_installing_again_touches_nothing(tree):
    installer.install(tree)
    times = {path: path.stat().st_mtime_ns for path in tree.rglob("*") if path.is_file()}
    assert installer.install(tree) == []
    assert times == {path: path.stat().st_mtime_ns for path in times}


def test_an_upgrade_replaces_the_files_and_lines_of_an_earlier_version(tree, monkeypatch):
    installer.install(tree)
    wanted = snapshot(tree)
    earlier = {installer.FOLDER / "core/cell.h": b"old", installer.FOLDER / "gone/x.cc": b"old"}
    with monkeypatch.context() as patch:
        patch.setattr(installer, "_sources", lambda: earlier)
        installer.install(tree)
    file = tree / RRC / "rrc.cc"
    file.write_text(f"old_tap(); // {MARK}\n" + file.read_text())
    installer.install(tree)
    assert snapshot(tree) == wanted


def test_the_users_own_edits_to_srsran_survive(tree):
    installer.install(tree)
    file = tree / RRC / "rrc.cc"
    file.write_text(file.read_text().replace("begin();", "mine();"))
    installer.uninstall(tree)
    assert file.read_text() == FILES[RRC + "rrc.cc"].replace("begin();", "mine();")


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        (RRC + "rrc.cc", "config_mac", "other", "defines rrc::config_mac 0 times"),
        (RRC + "rrc.cc", "\n{\n  begin();\n}", "{ begin(); }", "line of its own"),
        (RRC + "rrc.cc", "\n}", "", "does not end"),
        (RRC + "rrc.cc", "#include", "", "no #include"),
        (RRC + "CMakeLists.txt", "srsenb_rrc", "other", "library srsenb_rrc"),
        (MAC + "mac.cc", "auto pdu", "auto block", "no variable pdu"),
        (MAC + "mac.cc", "if (crc) shout", "shout", "lacks the one statement"),
        (MAC + "sched_carrier.cc", "if (idle)", "", "lacks the one statement"),
        (RRC + "rrc.cc", None, None, "is missing"),
    ],
)
def test_an_unknown_layout_is_refused_untouched(tmp_path, name, old, new, cause):
    tree = make_tree(tmp_path, **{name: old and FILES[name].replace(old, new)})
    before = snapshot(tree)
    with pytest.raises(UlschedError, match=f"{Path(name).name}.*{cause}"):
        installer.install(tree)
    assert snapshot(tree) == before


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("from_the_end", [1, 4, 7, 20])
def test_a_failure_part_of_the_way_undoes_everything(tmp_path, monkeypatch, fault, from_the_end):
    writes = len(installer.install(make_tree(tmp_path / "trial")))
    tree = make_tree(tmp_path / "tree")
    before = snapshot(tree)
    replace, calls = Path.replace, []

    def failing_once(draft, target):
        calls.append(target)
        if len(calls) == writes + 1 - from_the_end:
            raise fault
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", failing_once)
    with pytest.raises((UlschedError, KeyboardInterrupt)):
        installer.install(tree)
    assert snapshot(tree) == before


@pytest.mark.parametrize("action", [installer.install, installer.uninstall])
@pytest.mark.parametrize("name", ["core/cell.cc", "notes.txt"])
def test_work_in_our_folder_is_never_lost(tree, action, name):
    installer.install(tree)
    (tree / installer.FOLDER / name).write_text("mine")
    before = snapshot(tree)
    with pytest.raises(UlschedError, match=f"{name} is not as ulsched installed it"):
        action(tree)
    assert snapshot(tree) == before


def test_a_manifest_of_version_1_is_understood_and_a_later_one_refused(tree):
    before = snapshot(tree)
    folder = tree / installer.FOLDER
    folder.mkdir()
    (folder / "a.h").write_bytes(b"")
    empty = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
    manifest = {"version": 2, "files": {"srsenb/ulsched/a.h": empty}}
    (folder / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(UlschedError, match="Upgrade ulsched"):
        installer.uninstall(tree)
    (folder / "manifest.json").write_text(json.dumps(manifest | {"version": 1}))
    installer.uninstall(tree)
    assert snapshot(tree) == before


def test_the_commands_say_what_to_do_next(tree, tmp_path):
    def run(*words):
        return CliRunner().invoke(command, list(map(str, words)))

    assert "policy = ulsched" in run("install", tree).output
    assert "up to date" in run("install", tree).output
    assert "Removed" in run("uninstall", tree).output
    assert "not a srsRAN 4G checkout" in str(run("install", tmp_path).exception)
