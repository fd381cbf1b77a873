#include "logbook.h"

#include <pthread.h>

#include <cerrno>
#include <chrono>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <numeric>
#include <stdexcept>
#include <thread>

namespace ulsched {
namespace enb {
namespace {

constexpr size_t max_waiting_bytes = 8 << 20;  // beyond this, lines are dropped
constexpr std::chrono::milliseconds write_period(50);
const char* const verdict_names[] = {"stock", "agent", "late", "absent", "invalid", "deferred"};

void add_item(std::string& list, const std::string& item) {
  list += (list.empty() ? "" : ",") + item;
}

std::string json(const std::vector<int>& numbers) {
  std::string text;
  for (int number : numbers) add_item(text, std::to_string(number));
  return "[" + text + "]";
}

std::string json_line(std::initializer_list<std::pair<std::string, std::string>> fields) {
  std::string text;
  for (const auto& field : fields) add_item(text, '"' + field.first + "\":" + field.second);
  return "{" + text + "}\n";
}

void write_for_ever() {
  const sched_param ordinary{};  // the thread that starts this one may have real-time priority
  pthread_setschedparam(pthread_self(), SCHED_OTHER, &ordinary);
  for (;;) {
    std::this_thread::sleep_for(write_period);
    logbook::get().flush();
  }
}

}  // namespace

logbook& logbook::get() {
  static auto* const only = new logbook;  // never destroyed: its thread runs until exit
  return *only;
}

void logbook::start(const std::string& trace_file) {
  std::call_once(started_, [&] {
    const char* const variable = std::getenv("ULSCHED_SRSENB_TRACE");
    const std::string path = trace_file.empty() && variable != nullptr ? variable : trace_file;
    if (!path.empty()) {
      trace_file_ = std::fopen(path.c_str(), "ae");
      if (trace_file_ == nullptr) {
        throw std::invalid_argument("cannot write the trace " + path + " (" + std::strerror(errno) +
                                    "). Name another file.");
      }
      trace_ = "{\"version\":1}\n";
    }
    std::atexit([] { get().flush(); });
    std::thread(write_for_ever).detach();
  });
}

void logbook::notify(const std::string& message) {
  append(messages_, "ulsched: " + message + "\n");
}

void logbook::trace_subframe(uint32_t carrier, uint32_t tti, const subframe_tally& tally,
                             const subframe_use& use) {
  if (trace_file_ == nullptr) return;
  int prbs = 0;
  std::string blocks, srs, aqm;
  std::vector<int> sizes_bytes, by_agent;
  for (const transmission& each : use.issued) {
    const Grant& grant = each.grant;
    prbs += grant.prbs;
    add_item(blocks, json({grant.rnti, grant.first_prb, grant.prbs, grant.mcs, each.first}));
    sizes_bytes.push_back(each.block_bytes);
    by_agent.push_back(each.by_agent);
  }
  {
    std::lock_guard<std::mutex> lock(mutex_);
    srs.swap(srs_);
    aqm.swap(aqm_);
  }
  const std::string verdict = verdict_names[static_cast<int>(tally.verdict)];
  append(trace_, json_line({{"cell", std::to_string(carrier)},
                            {"tti", std::to_string(tti)},
                            {"verdict", '"' + verdict + '"'},
                            {"overtaken", tally.overtaken ? "true" : "false"},
                            {"ahead_subframes", std::to_string(tally.ahead_subframes)},
                            {"round_trip_ns", std::to_string(tally.round_trip_ns)},
                            {"placing_ns", std::to_string(tally.placing_ns)},
                            {"agent_grants", std::to_string(tally.agent_grants)},
                            {"refused_grants", std::to_string(tally.refused_grants)},
                            {"enb_grants", std::to_string(tally.enb_grants)},
                            {"prbs", std::to_string(prbs)},
                            {"blocks", "[" + blocks + "]"},
                            {"sizes_bytes", json(sizes_bytes)},
                            {"by_agent", json(by_agent)},
                            {"srs", "[" + srs + "]"},
                            {"aqm_packets", "[" + aqm + "]"},
                            {"control_prbs", json(use.control_prbs)},
                            {"waiting", json(use.waiting)},
                            {"held_up", json(use.held_up)}}));
}

void logbook::trace_block(uint32_t carrier, uint32_t tti, Rnti rnti, uint32_t bytes, bool decoded,
                          const mac_pdu& pdu, float enb_snr_db) {
  if (trace_file_ == nullptr) return;
  char snr[16] = "null";
  if (std::isfinite(enb_snr_db)) std::snprintf(snr, sizeof snr, "%.1f", enb_snr_db);
  const int data_bytes =
      std::accumulate(pdu.sdu_bytes.begin() + first_data_lcid, pdu.sdu_bytes.end(), 0);
  const std::vector<int> bsr(pdu.bsr_index.begin(), pdu.bsr_index.end());
  append(trace_, json_line({{"cell", std::to_string(carrier)},
                            {"tti", std::to_string(tti)},
                            {"rnti", std::to_string(rnti)},
                            {"block_bytes", std::to_string(bytes)},
                            {"decoded", decoded ? "true" : "false"},
                            {"data_bytes", std::to_string(data_bytes)},
                            {"padding_bytes", std::to_string(pdu.padding_bytes)},
                            {"bsr", pdu.has_bsr ? json(bsr) : "null"},
                            {"snr_db", snr}}));
}

void logbook::trace_sr(uint32_t tti, Rnti rnti) {
  if (trace_file_ == nullptr) return;
  std::lock_guard<std::mutex> lock(mutex_);
  add_item(srs_, json({static_cast<int>(tti), rnti}));
}

void logbook::trace_aqm(Rnti rnti, int bytes, PacketFate fate) {
  if (trace_file_ == nullptr) return;
  std::lock_guard<std::mutex> lock(mutex_);
  add_item(aqm_, json({rnti, bytes, fate == PacketFate::kDropped}));
}

void logbook::append(std::string& waiting, const std::string& text) {
  std::lock_guard<std::mutex> lock(mutex_);
  if (waiting.size() < max_waiting_bytes) waiting += text;
}

void logbook::flush() {
  std::lock_guard<std::mutex> one_writer(writing_);
  std::string messages, trace;
  {
    std::lock_guard<std::mutex> lock(mutex_);
    messages.swap(messages_);
    trace.swap(trace_);
  }
  if (!messages.empty()) {
    std::fputs(messages.c_str(), stdout);
    std::fflush(stdout);
  }
  if (trace_file_ != nullptr && !trace.empty()) {
    std::fputs(trace.c_str(), trace_file_);
    std::fflush(trace_file_);
  }
}

}  // namespace enb
}  // namespace ulsched
