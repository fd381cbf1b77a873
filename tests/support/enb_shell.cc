// The adapter's core in a made-up eNB, which takes one command a line and answers in JSON.
#include <iostream>
#include <map>
#include <set>
#include <sstream>

#include "core/cell.h"
#include "core/taps.h"

using namespace ulsched;
using namespace ulsched::enb;

namespace {

constexpr int band_prbs = 25;

int block_bytes(int prbs, int mcs) { return 2 * prbs * (mcs + 1); }

class made_up_grid : public grid {
 public:
  const std::vector<ue_state>& ues() override { return states; }
  bool is_in_enb(Rnti rnti) override { return !left.count(rnti); }
  bool is_secondary_for(Rnti rnti) override { return secondary.count(rnti); }
  PrbMask free_prbs() override { return free; }
  int grants_left() override { return 8 - static_cast<int>(issued.size()); }
  PrbMask free_prbs_after(int subframes) override { return PrbMask(0xff) << subframes; }

  bool has_gap_after(int subframes, Rnti rnti) override { return gaps.count({subframes, rnti}); }
  pusch_limits limits(Rnti) override { return ue_limits; }

  bool grant(const Grant& grant, Refusal& reason) override {
    reason = Refusal::kNoControl;
    if (refused.count(grant.rnti)) return false;
    if (!dropped.count(grant.rnti)) issue(grant, true);
    return true;
  }

  bool grant_bytes(Rnti rnti, int bytes) override {
    issue({rnti, 0, 5, bytes / 10}, true);
    return true;
  }

  void fall_back() override { fell_back = true; }

  void issue(Grant grant, bool first, bool has_dci = true) {
    if (grant.mcs == enb_mcs) grant.mcs = 7;
    for (int prb = 0; prb < grant.prbs; ++prb) free.reset(grant.first_prb + prb);
    issued.push_back({grant, block_bytes(grant.prbs, grant.mcs), first, has_dci, 0});
  }

  void start_subframe() {
    free = PrbMask((1 << band_prbs) - 1);
    issued.clear();
    fell_back = false;
  }

  std::vector<ue_state> states;
  std::vector<transmission> issued;
  std::set<Rnti> refused, dropped, left, secondary;
  std::set<std::pair<int, Rnti>> gaps;
  pusch_limits ue_limits;
  PrbMask free;
  bool fell_back = false;
};

std::vector<uint8_t> read_bytes(std::istream& words) {
  std::vector<uint8_t> bytes;
  for (int byte; words >> byte;) bytes.push_back(static_cast<uint8_t>(byte));
  bytes.shrink_to_fit();  // so that ASan sees a read beyond the end
  return bytes;
}

template <typename Numbers>
std::string json(const Numbers& numbers) {
  std::string text;
  for (int number : numbers) text += (text.empty() ? "" : ",") + std::to_string(number);
  return "[" + text + "]";
}

void show(const mac_pdu& pdu) {
  if (!pdu.well_formed) return void(std::cout << "null" << std::endl);
  std::cout << "{\"sdu_bytes\":" << json(pdu.sdu_bytes) << ",\"padding\":" << pdu.padding_bytes
            << ",\"bsr\":" << (pdu.has_bsr ? json(pdu.bsr_index) : "null")
            << ",\"phr\":" << (pdu.has_phr ? std::to_string(pdu.phr_db) : "null")
            << ",\"c_rnti\":" << pdu.c_rnti << "}" << std::endl;
}

void read_limits(std::istream& words, pusch_limits& limits) {
  words >> limits.max_prbs >> limits.control_bits >> limits.enb_bits_per_element >>
      limits.has_64qam >> limits.data_symbols;
}

std::array<std::array<int, kMaxMcs + 1>, kMaxPrbs + 1> real_sizes{};

// For a place, a run of free PRBs and limits: what becomes of the grant at each MCS.
void show_fitted(std::istream& words) {
  Grant grant;
  pusch_limits limits;
  int free_first = 0, free_prbs = 0;
  words >> grant.first_prb >> grant.prbs >> free_first >> free_prbs;
  read_limits(words, limits);
  const PrbMask free = ~PrbMask() >> (kMaxPrbs - free_prbs) << free_first;
  std::string made;
  for (grant.mcs = 0; grant.mcs <= kMaxMcs; ++grant.mcs) {
    const Grant fit =
        fitted(grant, free, limits, [](int prbs, int mcs) { return real_sizes.at(prbs).at(mcs); });
    made += (made.empty() ? "" : ",") + json(std::vector<int>{fit.first_prb, fit.prbs, fit.mcs});
  }
  std::cout << "[" << made << "]" << std::endl;
}

void show_shifts(std::istream& words) {
  static std::map<int, phich_plan> plans;
  int groups = 0;
  uint32_t tti = 0;
  words >> groups >> tti;
  std::vector<transmission> issued;
  for (transmission t; words >> t.grant.rnti >> t.grant.first_prb >> t.first >> t.has_dci;) {
    issued.push_back(t);
  }
  plans.emplace(groups, phich_plan(groups, 8)).first->second.assign(tti, issued);
  std::vector<int> shifts;
  for (const transmission& each : issued) shifts.push_back(each.dmrs_shift);
  std::cout << json(shifts) << std::endl;
}

// Whether a NACK of the scheduler reaches the PHY as an ACK.
void show_ack(uint32_t tti, Rnti rnti) {
  struct carrier {
    uint32_t nof_phich;
    struct {
      Rnti rnti;
      bool ack;
    } phich[1];
  };
  std::vector<carrier> carriers{{1, {{rnti, false}}}};
  tap_phich(tti, carriers);
  std::cout << carriers[0].phich[0].ack << std::endl;
}

void run_subframe(cell& served, made_up_grid& uplink, uint32_t tti) {
  served.schedule(tti, uplink);
  const subframe_tally tally = served.finish(uplink.issued);
  logbook::get().trace_subframe(0, tti, tally, {uplink.issued, {}, {}, {}});
  std::string issued;
  for (const transmission& each : uplink.issued) {
    const Grant& grant = each.grant;
    issued += (issued.empty() ? "" : ",") +
              json(std::vector<int>{grant.rnti, grant.first_prb, grant.prbs, grant.mcs});
  }
  std::cout << "{\"fell_back\":" << uplink.fell_back << ",\"issued\":[" << issued << "]}"
            << std::endl;
  uplink.start_subframe();
}

void obey(std::istream& words, cell& served, made_up_grid& uplink) {
  std::string command;
  uint32_t tti = 0;
  Rnti rnti = 0;
  words >> command;
  if (command == "ues") {
    uplink.states.clear();
    for (ue_state ue; words >> ue.rnti >> ue.grantable >> ue.retransmitting >> ue.pending_bytes >>
                      ue.owes_cqi;) {
      for (int& lcg : ue.lcg) words >> lcg;
      for (int& priority : ue.priority) words >> priority;
      uplink.states.push_back(ue);
    }
  } else if (command == "bearer") {
    int lcid = 0, qci = 0, acknowledged = 0, discard_ms = 0;
    words >> rnti >> lcid >> qci >> acknowledged >> discard_ms;
    tap_bearer(rnti, lcid, qci, acknowledged, discard_ms);
  } else if (command == "category") {
    int category = 0, supports_64qam = 0;
    words >> rnti >> category >> supports_64qam;
    tap_category(rnti, category, supports_64qam);
  } else if (command == "leave" && words >> rnti) {
    uplink.left.insert(rnti);
  } else if (command == "secondary" && words >> rnti) {
    uplink.secondary.insert(rnti);
  } else if (command == "agents_mcs" && words >> tti >> rnti) {
    std::cout << served.has_agents_mcs(tti, rnti) << std::endl;
  } else if (command == "acks" && words >> tti >> rnti) {
    show_ack(tti, rnti);
  } else if (command == "displaces") {
    transmission issued;
    words >> issued.first >> issued.grant.prbs >> issued.grant.mcs;
    std::cout << cqi_request_displaces(issued) << std::endl;
  } else if (command == "early" && words >> tti) {
    served.ask_early(tti, uplink);
  } else if (command == "tunnel" && words >> rnti) {
    uint64_t tunnel = 0;
    words >> tunnel;
    tap_tunnel(rnti, tunnel);
  } else if (command == "gap" && words >> rnti >> tti) {
    uplink.gaps.insert({tti, rnti});
  } else if (command == "limits") {
    read_limits(words, uplink.ue_limits);
  } else if (command == "sizes") {
    for (auto& row : real_sizes) {
      for (int& bytes : row) words >> bytes;
    }
  } else if (command == "sinr") {
    int prbs = 0;
    float snr_db = 0;
    words >> prbs >> snr_db;
    std::cout << "[" << sinr_db(snr_db, prbs) << "," << may_be_noise(snr_db, prbs) << "]"
              << std::endl;
  } else if (command == "hop") {
    Grant failed;
    std::string free;
    words >> failed.first_prb >> failed.prbs >> free;
    std::cout << hopped_first_prb(failed, PrbMask(free)) << std::endl;
  } else if (command == "fit") {
    show_fitted(words);
  } else if (command == "phich") {
    show_shifts(words);
  } else if (command == "sr" && words >> tti >> rnti) {
    tap_sr(tti, rnti);
  } else if (command == "snr" && words >> tti >> rnti) {
    float snr_db = 0;
    words >> snr_db;
    tap_pusch_snr(0, tti, rnti, snr_db);
  } else if (command == "block" && words >> tti >> rnti) {
    bool decoded = false;
    words >> decoded;
    const std::vector<uint8_t> pdu = read_bytes(words);
    tap_block(0, tti, rnti, pdu.data(), static_cast<uint32_t>(pdu.size()), decoded);
  } else if (command == "packet" && words >> rnti) {
    std::vector<uint8_t> ip = read_bytes(words);
    std::cout << tap_packet(rnti, 3, ip.data(), static_cast<uint32_t>(ip.size())) << std::endl;
  } else if (command == "read") {
    const std::vector<uint8_t> pdu = read_bytes(words);
    show(read_mac_pdu(pdu.data(), pdu.size()));
  } else if (command == "issue") {
    Grant grant;
    bool first = false, is_msg3 = false, moved = false;
    words >> grant.rnti >> grant.first_prb >> grant.prbs >> grant.mcs >> first >> is_msg3 >> moved;
    uplink.issue(grant, first, !is_msg3);
    uplink.issued.back().moved = moved;
  } else if ((command == "refuse" || command == "drop") && words >> rnti) {
    (command == "refuse" ? uplink.refused : uplink.dropped).insert(rnti);
  } else if (command == "subframe" && words >> tti) {
    run_subframe(served, uplink, tti);
  } else {
    throw std::invalid_argument("unknown command " + command);
  }
}

}  // namespace

int main(int, char** arguments) try {
  tap_timers(10, 40, 5);
  const settings chosen = parse_settings(arguments[1]);
  cell served(chosen, "made up", 0, band_prbs, block_bytes);
  made_up_grid uplink;
  uplink.start_subframe();
  std::cout << "{\"fairness\":" << chosen.fairness
            << ",\"round_robin\":" << chosen.round_robin_fallback << "}" << std::endl;
  for (std::string line; std::getline(std::cin, line);) {
    std::istringstream words(line);
    obey(words, served, uplink);
  }
} catch (const std::invalid_argument& error) {
  std::cout << error.what() << std::endl;
  return 1;
}
