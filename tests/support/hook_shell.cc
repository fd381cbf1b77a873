// A host that does as standard input says, one call of the hook to a line. See hook_shell.py.
#include <iomanip>
#include <iostream>
#include <sstream>

#include "ulsched/hook.h"

using namespace ulsched;

namespace {

int64_t simulated_latency_us = 0;

template <typename Value>
Value Next(std::istream& words) {
  std::string word;
  words >> word;
  return static_cast<Value>(std::stod(word));  // this reads nan and inf too
}

PrbMask NextMask(std::istream& words) {
  std::string bits;
  words >> bits;
  return PrbMask(bits);
}

PerLcg NextPerLcg(std::istream& w) {
  return {{Next<int>(w), Next<int>(w), Next<int>(w), Next<int>(w)}};
}

void Decide(std::istream& words, Hook* hook) {
  const auto now = Next<Subframe>(words);
  Opportunity present;
  present.max_grants = Next<int>(words);
  present.free_prbs = NextMask(words);
  for (Rnti rnti; words >> rnti;) present.busy.push_back(rnti);
  const Decision& decision = hook->Decide(now, present);
  std::cout << static_cast<int>(decision.verdict) << " " << decision.round_trip_ns;
  for (const Grant& grant : decision.grants) {
    std::cout << " " << grant.rnti << " " << grant.first_prb << " " << grant.prbs << " "
              << grant.mcs;
  }
  std::cout << "|" << decision.problem << std::endl;
}

// The packet's bytes come and go as numbers.
void Packet(Rnti rnti, std::istream& words, Hook* hook) {
  const auto lcid = Next<int>(words);
  std::vector<uint8_t> ip;
  for (int byte; words >> byte;) ip.push_back(static_cast<uint8_t>(byte));
  std::cout << static_cast<int>(hook->OnPacket(rnti, lcid, ip.data(), static_cast<int>(ip.size())));
  for (int byte : ip) std::cout << " " << byte;
  std::cout << std::endl;
}

void Call(const std::string& name, std::istream& words, Hook* hook) {
  if (name == "decide") return Decide(words, hook);
  if (name == "counters") {
    const Counters c = hook->counters();
    std::cout << c.grants_issued << " " << c.grants_refused << " " << c.snapshots << " "
              << c.events_dropped << std::endl;
    return;
  }
  if (name == "latency") {
    simulated_latency_us = Next<int64_t>(words);
    return;
  }
  const auto rnti = Next<Rnti>(words);
  if (name == "ue") {
    const Bearer bearer{3, 2, 9, RlcMode::kUm, 80, 150};
    return hook->SetUe(
        {rnti, {bearer}, Next<int>(words), Next<int>(words), NextMask(words), Next<int>(words)});
  }
  if (name == "rename") return hook->RenameUe(rnti, Next<Rnti>(words));
  if (name == "release") return hook->ReleaseUe(rnti);
  if (name == "packet") return Packet(rnti, words, hook);
  if (name == "phr") {
    const auto phr_db = Next<float>(words);
    return hook->OnPhr(rnti, phr_db, Next<int>(words));
  }
  const auto when = Next<Subframe>(words);
  if (name == "sr") return hook->OnSr(rnti, when);
  if (name == "bsr") return hook->OnBsr(rnti, when, NextPerLcg(words));
  if (name == "sinr") {
    return hook->OnSinr(rnti, when,
                        {Next<int>(words), Next<int>(words), Next<int>(words), Next<float>(words)});
  }
  if (name == "harq") {
    const auto outcome = static_cast<HarqOutcome>(Next<int>(words));
    return hook->OnHarq(rnti, when, outcome, NextPerLcg(words));
  }
  if (name == "applied") {
    const Grant grant{rnti, Next<int>(words), Next<int>(words), Next<int>(words)};
    const auto bytes = Next<int>(words);
    return hook->OnApplied(when, grant, bytes, static_cast<GrantOrigin>(Next<int>(words)));
  }
  throw std::logic_error("no such call: " + name);
}

}  // namespace

int main(int, char** arguments) try {
  Options options = ParseOptions(arguments[1]);
  if (*arguments[3]) options.simulated_latency_us = [](Subframe) { return simulated_latency_us; };
  CellConfig cell;
  cell.name = "shell";
  cell.prbs = std::stoi(arguments[2]);
  cell.build_delay_subframes = 4;
  Hook hook(options, cell, [](int prbs, int mcs) { return 2 * prbs * (mcs + 1); });
  std::cout << "ready" << std::endl;
  for (std::string line, name; std::getline(std::cin, line);) {
    std::istringstream words(line);
    words >> name;
    Call(name, words, &hook);
  }
} catch (const std::invalid_argument& error) {
  std::cout << error.what() << std::endl;
}
