// Usage: stress ENDPOINT OPTIONS SUBFRAMES SEED. One thread plays an agent that mangles its
// replies, two send events, and the main one checks every grant that gets through. Built with
// sanitizers.
#include <zmq.h>

#include <algorithm>
#include <atomic>
#include <climits>
#include <cmath>
#include <iostream>
#include <random>
#include <set>
#include <thread>

#include "ulsched.pb.h"
#include "ulsched/hook.h"

using namespace ulsched;

namespace {

constexpr int kPrbs = 50;
constexpr int kSteadyUes = 8;  // RNTIs up to this never change; as many again come and go
constexpr int kLeastBytes = 12, kHighestMcs = 24, kBarredPrb = 7;

std::atomic<bool> done{false};

class Dice {
 public:
  explicit Dice(unsigned seed) : random_(seed) {}
  int Below(int limit) { return static_cast<int>(random_() % limit); }
  bool OneIn(int times) { return Below(times) == 0; }
  int Mostly(int usual) {
    const int awkward[] = {-1, 0, 7, 29, 50, 64, 101, 65536, 65537, INT_MAX, INT_MIN};
    return OneIn(40) ? awkward[Below(11)] : usual;
  }

 private:
  std::mt19937 random_;
};

int BlockBytesOf(int prbs, int mcs) {
  if (prbs < 1 || prbs > kPrbs || mcs < 0 || mcs > kMaxMcs) std::abort();  // a host's table would
  return 2 * prbs * (mcs + 1);
}

UeConfig Config(int rnti) {
  return {static_cast<Rnti>(rnti), {Bearer()}, kLeastBytes, kHighestMcs, PrbMask().set(kBarredPrb)};
}

std::string Mangled(const wire::Report& report, int ahead, Dice* dice) {
  wire::Reply reply;
  reply.set_version(static_cast<wire::Version>(dice->Mostly(1)));
  reply.set_sequence(report.sequence() + dice->Mostly(0));
  reply.set_subframe(report.subframe() + std::max<int>(ahead, report.ahead_subframes()) +
                     dice->Mostly(0));
  reply.set_status(static_cast<wire::Status>(dice->OneIn(30) ? dice->Below(3) : dice->Mostly(0)));
  if (dice->OneIn(1000)) reply.set_status(wire::STATUS_REFUSED);
  for (int left = dice->Below(5), prb = 0; left > 0; --left) {
    const int prbs = 1 + dice->Below(7);
    reply.add_grant_rnti(dice->Mostly(1 + dice->Below(kSteadyUes + 2)));
    reply.add_grant_first_prb(dice->Mostly(prb += dice->Below(8) - 1));
    reply.add_grant_prbs(dice->Mostly(prbs));
    if (!dice->OneIn(100)) reply.add_grant_mcs(dice->Mostly(dice->Below(26)));
    prb += prbs;
  }
  reply.add_hol_rnti(dice->Mostly(1));
  reply.add_hol_ms(dice->OneIn(100) ? NAN : 1.0f);
  std::string frame = reply.SerializeAsString();
  while (dice->OneIn(8) && frame.size() > 1) {
    const int at = 1 + dice->Below(static_cast<int>(frame.size()) - 1);
    const int how = dice->Below(3);
    if (how == 0) frame[at] = static_cast<char>(dice->Below(256));
    if (how == 1) frame.resize(at);
    if (how == 2) frame += frame.substr(at);
  }
  return frame;
}

void PlayAgent(void* socket, int ahead, Dice dice) {
  std::vector<char> frame(wire::LIMIT_FRAME_BYTES);
  char address[256];
  while (!done) {
    const int address_size = zmq_recv(socket, address, sizeof address, 0);
    if (address_size < 0) continue;
    wire::Report report;
    if (!report.ParseFromArray(frame.data(), zmq_recv(socket, frame.data(), frame.size(), 0))) {
      std::abort();
    }
    for (int copies = dice.OneIn(200) ? dice.Below(3) : 1; copies > 0; --copies) {
      const std::string reply = Mangled(report, ahead, &dice);
      zmq_send(socket, address, address_size, ZMQ_SNDMORE);
      zmq_send(socket, reply.data(), reply.size(), 0);
    }
  }
}

void SendEvents(Hook* hook, Dice dice) {
  while (!done) {
    const auto any = static_cast<Rnti>(dice.Below(2 * kSteadyUes));
    const auto passing = [&] { return static_cast<Rnti>(kSteadyUes + 1 + dice.Below(kSteadyUes)); };
    const Subframe now = static_cast<Subframe>(hook->counters().subframes) + dice.Mostly(0);
    const PerLcg values{{dice.Mostly(0), dice.Mostly(9), 0, 0}};
    hook->OnSr(any, now);
    hook->OnBsr(any, dice.OneIn(50) ? INT64_MIN : now, values);
    hook->OnPhr(any, dice.OneIn(9) ? NAN : 3.0f, dice.Mostly(1));
    hook->OnSinr(any, now, {dice.Mostly(0), dice.Mostly(5), dice.Mostly(5), 9.0f});
    hook->OnHarq(any, now, HarqOutcome::kLost, values);
    hook->OnApplied(now, {any, dice.Mostly(0), dice.Mostly(1), dice.Mostly(0)}, 9,
                    GrantOrigin::kHost);
    hook->OnTrueArrival(any, dice.Mostly(0), now, dice.Mostly(9));
    hook->OnTrueQueue(any, dice.Mostly(0), dice.Mostly(9));
    if (dice.OneIn(3)) hook->SetUe(Config(passing()));
    if (dice.OneIn(3)) hook->RenameUe(passing(), passing());
    if (dice.OneIn(5)) hook->ReleaseUe(passing());
    std::this_thread::sleep_for(std::chrono::microseconds(500));
  }
}

bool AreLegal(const Decision& decision, Opportunity left) {
  static const std::set<int> widths = {1,  2,  3,  4,  5,  6,  8,  9,  10, 12, 15, 16,
                                       18, 20, 24, 25, 27, 30, 32, 36, 40, 45, 48, 50};
  for (const Grant& grant : decision.grants) {
    if (decision.verdict != Verdict::kAgent || left.max_grants-- == 0 || grant.rnti < 1 ||
        grant.rnti > 2 * kSteadyUes || std::count(left.busy.begin(), left.busy.end(), grant.rnti) ||
        !widths.count(grant.prbs) || grant.mcs > kHighestMcs ||
        BlockBytesOf(grant.prbs, grant.mcs) < kLeastBytes) {
      return false;
    }
    left.busy.push_back(grant.rnti);
    for (int prb = grant.first_prb; prb < grant.first_prb + grant.prbs; ++prb) {
      if (prb < 0 || prb >= kPrbs || prb == kBarredPrb || !left.free_prbs[prb]) return false;
      left.free_prbs.reset(prb);
    }
  }
  return true;
}

}  // namespace

int main(int, char** arguments) {
  Options options = ParseOptions(arguments[2]);
  options.endpoint = arguments[1];
  const bool ahead = options.timing == Timing::kAhead;
  const Subframe subframes = std::stoll(arguments[3]);
  const unsigned seed = std::stoi(arguments[4]);

  void* context = zmq_ctx_new();
  void* socket = zmq_socket(context, ZMQ_ROUTER);
  const int timeout_ms = 20;
  zmq_setsockopt(socket, ZMQ_RCVTIMEO, &timeout_ms, sizeof timeout_ms);
  zmq_setsockopt(socket, ZMQ_LINGER, &timeout_ms, sizeof timeout_ms);
  zmq_bind(socket, arguments[1]);
  std::thread agent(PlayAgent, socket, ahead ? options.ahead_subframes : 0, Dice(seed));

  CellConfig cell;
  cell.prbs = kPrbs;
  Hook hook(options, cell, BlockBytesOf);
  for (int rnti = 1; rnti <= kSteadyUes; ++rnti) hook.SetUe(Config(rnti));
  std::thread first(SendEvents, &hook, Dice(seed + 1)), second(SendEvents, &hook, Dice(seed + 2));

  Dice dice(seed + 3);
  uint64_t grants = 0, illegal = 0;
  for (Subframe now = 0, heard = 0; heard < subframes; ++now) {
    Opportunity present{~PrbMask(), dice.Below(8), {static_cast<Rnti>(dice.Below(30))}};
    while (dice.OneIn(2)) present.free_prbs.reset(dice.Below(kPrbs));
    const Decision& decision = hook.Decide(now, present);
    grants += decision.grants.size();
    illegal += !AreLegal(decision, present);
    const bool unheard = decision.verdict == Verdict::kLate || decision.verdict == Verdict::kAbsent;
    heard += !unheard;
    if (unheard) std::this_thread::sleep_for(std::chrono::microseconds(50));
  }
  done = true;
  for (std::thread* thread : {&agent, &first, &second}) thread->join();
  zmq_close(socket);
  zmq_ctx_term(context);
  std::cout << illegal << " " << grants << " " << hook.counters().invalid << std::endl;
}
