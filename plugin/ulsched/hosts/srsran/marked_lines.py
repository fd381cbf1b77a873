"""The lines that the installer adds to srsRAN's files, and how it finds their places.

Each is a whole line that ends in a mark, so removing the marked lines restores the file.
"""

import re
from dataclasses import dataclass

MARK = "added by ulsched"

_MARKED = rf"[^\n]*(?://|#) {MARK}[ \t]*"
_COMMENT_OR_LITERAL = re.compile(
    r"""//[^\n]*|/\*.*?\*/|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])'""", re.DOTALL
)


class UnknownLayout(Exception):
    """A file does not look as expected. The message says what is missing."""


@dataclass(frozen=True)
class Include:
    """A header of the adapter, placed before the file's first #include."""

    header: str

    def place(self, text: str) -> tuple[int, str]:
        found = re.search(r"^[ \t]*#[ \t]*include\b", _code_only(text), re.MULTILINE)
        if not found:
            raise UnknownLayout("it has no #include")
        return found.start(), f'#include "srsenb/ulsched/{self.header}" // {MARK}'


@dataclass(frozen=True)
class Statement:
    """A line of C++ in a function: first in it, or before one of its outermost statements."""

    function: str
    code: str
    uses: tuple[str, ...] = ()  # the parameters and local variables that `code` reads
    before: str | None = None  # a pattern for the start of that statement

    def place(self, text: str) -> tuple[int, str]:
        code = _code_only(text)
        start, opening, end = _definition(code, self.function)
        position = self._position(code, opening, end)
        for name in self.uses:
            if not re.search(rf"\b{name}\b", code[start:position]):
                raise UnknownLayout(f"{self.function} has no variable {name}")
        return position, f"  {self.code} // {MARK}"

    def _position(self, code: str, opening: int, end: int) -> int:
        if self.before is None:
            if rest_of_line := re.compile(r"\{[ \t\r]*\n").match(code, opening):
                return rest_of_line.end()
            raise UnknownLayout(f"the body of {self.function} does not start on a line of its own")
        pattern = re.compile(rf"^[ \t]*{self.before}", re.MULTILINE)
        starts = [found.start() for found in pattern.finditer(code, opening, end)]
        outermost = [
            start
            for start in starts
            if code.count("{", opening, start) == code.count("}", opening, start) + 1
            and code[opening:start].rstrip()[-1] in ";{}"
        ]
        if len(outermost) != 1:
            raise UnknownLayout(f"{self.function} lacks the one statement that ours goes before")
        return outermost[0]


@dataclass(frozen=True)
class CmakeCommand:
    """A command at the end of the CMake file that defines a library."""

    library: str
    command: str

    def place(self, text: str) -> tuple[int, str]:
        if not re.search(rf"^\s*(?i:add_library)\s*\(\s*{self.library}\s", text, re.MULTILINE):
            raise UnknownLayout(f"it does not define the library {self.library}")
        return len(text), f"{self.command} # {MARK}"


Addition = Include | Statement | CmakeCommand

ADDITIONS: dict[str, tuple[Addition, ...]] = {
    "srsenb/src/stack/mac/CMakeLists.txt": (
        CmakeCommand("srsenb_mac", "include(${PROJECT_SOURCE_DIR}/srsenb/ulsched/ulsched.cmake)"),
    ),
    "srsenb/src/stack/mac/mac.cc": (
        Include("core/taps.h"),
        Statement("mac::sr_detected", "ulsched::enb::tap_sr(tti, rnti);", ("tti", "rnti")),
        Statement(
            "mac::snr_info",
            "if (ch == PUSCH) { ulsched::enb::tap_pusch_snr(enb_cc_idx, tti_rx, rnti, snr); }",
            ("ch", "enb_cc_idx", "tti_rx", "rnti", "snr"),
        ),
        Statement(
            "mac::push_pdu",
            "ulsched::enb::tap_block(enb_cc_idx, tti_rx, rnti, pdu->data(), pdu->size(), crc);",
            ("enb_cc_idx", "tti_rx", "rnti", "pdu", "crc"),
            before=r"if\s*\(\s*crc\s*\)",
        ),
        Statement(
            "mac::get_ul_sched",
            "ulsched::enb::tap_phich(tti_tx_ul, ul_sched_res_list);",
            ("tti_tx_ul", "ul_sched_res_list"),
            before=r"return\b",
        ),
    ),
    "srsenb/src/stack/mac/sched_ue_ctrl/sched_ue_cell.cc": (
        Include("srsenb/sched_ulsched.h"),
        Statement(
            "sched_ue_cell::set_ul_crc",
            "if (ulsched::enb::has_agents_mcs(*cell_cfg, tti_rx.to_uint(), rnti)) {} else",
            ("tti_rx",),
            before=r"if\s*\([^{;]*\btarget_bler\b",
        ),
    ),
    "srsenb/src/stack/mac/sched_carrier.cc": (
        Include("srsenb/sched_ulsched.h"),
        Statement(
            "carrier_sched::carrier_cfg",
            "if (ulsched::enb::select_policy(*cc_cfg, sched_algo)) {} else",
            ("cc_cfg",),
            before=r"if\s*\([^{;]*\bsched_policy\b",
        ),
        Statement(
            "carrier_sched::generate_tti_result",
            "ulsched::enb::tap_result(sched_algo.get(), *tti_sched, *cc_result, *ue_db);",
            ("tti_sched", "cc_result"),
            before=r"return\b",
        ),
    ),
    "srsenb/src/stack/upper/CMakeLists.txt": (
        CmakeCommand("srsenb_upper", "target_link_libraries(srsenb_upper ulsched_core)"),
    ),
    "srsenb/src/stack/upper/pdcp.cc": (
        Include("core/taps.h"),
        Statement(
            "user_interface_gtpu::write_pdu",
            "if (!ulsched::enb::tap_packet(rnti, lcid, pdu->msg, pdu->N_bytes)) { return; }",
            ("lcid", "pdu"),
        ),
    ),
    "srsenb/src/stack/rrc/CMakeLists.txt": (
        CmakeCommand("srsenb_rrc", "target_link_libraries(srsenb_rrc ulsched_core)"),
    ),
    "srsenb/src/stack/rrc/mac_controller.cc": (
        Include("srsenb/rrc_taps.h"),
        Statement(
            "mac_controller::apply_current_bearers_cfg",
            "ulsched::enb::tap_rrc_bearers(rnti, bearer_list, *rrc_cfg);",
        ),
        *(
            Statement(
                f"mac_controller::{function}",
                "ulsched::enb::tap_category(rnti, uecaps.category, uecaps.support_ul_64qam);",
                ("uecaps",),
            )
            for function in ("handle_con_reconf", "handle_target_enb_ho_cmd")
        ),
    ),
    "srsenb/src/stack/rrc/rrc.cc": (
        Include("srsenb/rrc_taps.h"),
        Statement("rrc::config_mac", "ulsched::enb::tap_rrc_config(cfg);"),
    ),
}


def with_additions(text: str, additions: tuple[Addition, ...]) -> str:
    """Return `text` with exactly these marked lines. Raises UnknownLayout."""
    text = without_additions(text)
    newline = "\r\n" if "\r\n" in text else "\n"
    for position, line in sorted((addition.place(text) for addition in additions), reverse=True):
        if position == len(text) and not text.endswith("\n"):
            text += "\n" + line
        else:
            text = text[:position] + line + newline + text[position:]
    return text


def without_additions(text: str) -> str:
    """Return `text` without any marked line."""
    text = re.sub(rf"^{_MARKED}\r?\n", "", text, flags=re.MULTILINE)
    return re.sub(rf"\n{_MARKED}\Z", "", text)


def _code_only(text: str) -> str:
    """Blank out comments and literals, keeping every position and line end."""
    return _COMMENT_OR_LITERAL.sub(lambda found: re.sub(r"[^\n]", " ", found[0]), text)


def _definition(code: str, function: str) -> tuple[int, int, int]:
    """Return where a function's definition starts, and its opening and closing braces."""
    found = list(re.finditer(rf"\b{function}\s*\([^;{{}}]*\)\s*\{{", code))
    if len(found) != 1:
        raise UnknownLayout(f"it defines {function} {len(found)} times, not once")
    opening, depth = found[0].end() - 1, 0
    for brace in re.compile(r"[{}]").finditer(code, opening):
        depth += 1 if brace[0] == "{" else -1
        if depth == 0:
            return found[0].start(), opening, brace.start()
    raise UnknownLayout(f"{function} does not end")
