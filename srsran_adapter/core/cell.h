// One cell's uplink under the agent: all of the adapter's logic, with none of srsRAN's types.
#ifndef ULSCHED_SRSRAN_CELL_H
#define ULSCHED_SRSRAN_CELL_H

#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "grid.h"
#include "logbook.h"
#include "settings.h"
#include "status.h"
#include "ue_link.h"
#include "ulsched/hook.h"

namespace ulsched {
namespace enb {

struct rrc_timers {
  int sr_period_subframes = 20;
  int bsr_period_subframes = 20;
  int max_transmissions = 4;
};

struct event {
  enum class kind { bearer, category, serial, sr, snr, block };
  event(kind what_, uint32_t tti_, Rnti rnti_) : what(what_), tti(tti_), rnti(rnti_) {}

  kind what;
  uint32_t tti;
  Rnti rnti;
  Bearer bearer;
  int max_block_bytes = 0;
  uint32_t serial = 0;
  float snr_db = 0;
  mac_pdu pdu;
};

// Any thread may post. The eNB calls schedule and then finish once per subframe, under its
// scheduler's lock. Its PHY workers overlap, so events may come early and subframes out of order.
class cell {
 public:
  // Throws std::invalid_argument for bad settings. The taps reach the cell while it lives.
  cell(const settings& chosen, const std::string& name, uint32_t carrier, int prbs,
       BlockBytes block_bytes);
  ~cell();

  uint32_t carrier() const { return carrier_; }
  bool is_agents() const { return tally_.verdict == Verdict::kAgent; }  // the latest subframe
  void post(const event& posted);

  // See Hook::OnPacket. From any thread.
  PacketFate on_packet(Rnti rnti, int lcid, uint8_t* ip, int bytes) {
    return hook_.OnPacket(rnti, lcid, ip, bytes);
  }

  // Whether the agent chose the MCS of the block received in this TTI. Under the scheduler's lock.
  bool has_agents_mcs(uint32_t tti, Rnti rnti) const;

  // Whether the PUSCH ordered for this TTI is one that the adapter moved. From any thread.
  bool was_moved(uint32_t tti, Rnti rnti);

  // For a cell that is scheduled after another: reports before that one waits, so that both waits
  // overlap. `outlook` need only foresee the subframe, and takes no grants.
  void ask_early(uint32_t tti, grid& outlook);

  void schedule(uint32_t tti, grid& uplink);

  // Takes everything that the eNB ordered in the subframe, tells the agent, and sets `by_agent`.
  subframe_tally finish(std::vector<transmission>& issued);

 private:
  // A Msg3 in which a connected UE named its RNTI.
  struct random_access {
    Subframe created;
    mac_pdu msg3;
  };

  Subframe unwrapped(uint32_t tti) const;
  void begin(uint32_t tti, grid& uplink);
  void follow_ues(grid& uplink);
  void take_events(grid& uplink);
  void deliver(const event& taken, grid& uplink);
  void count_secondary_block(const mac_pdu& pdu);
  void update_profile(const event& taken);
  void deliver_random_accesses();
  int enb_grant_bytes(const ue_state& state) const;
  bool is_off_limits(const ue_state& state) const;
  void serve_overdue(grid& uplink);
  const Decision& ask_agent(grid& uplink);
  void foresee(Subframe later, grid& uplink);
  void apply(const std::vector<Grant>& grants, grid& uplink);
  void note_moves(const std::vector<transmission>& issued);

  const settings settings_;
  const std::string name_;
  const uint32_t carrier_;
  const BlockBytes block_bytes_;
  Hook hook_;
  std::map<Rnti, ue_link> ues_;
  std::map<Rnti, ue_profile> profiles_;  // of other cells' UEs too, which may come here
  std::vector<random_access> random_accesses_;

  std::mutex shared_mutex_;  // guards these two
  std::vector<event> posted_;
  std::array<std::vector<Rnti>, harq_processes> moved_;

  std::vector<event> taken_;

  Subframe now_ = 0;
  Subframe latest_ = -1;
  Subframe step_ = 0;  // from the latest earlier call to now_: 1, unless threads overtook
  bool asked_early_ = false;
  Opportunity present_;
  Opportunity forecast_;
  std::vector<Rnti> granted_;  // by the agent in this subframe
  subframe_tally tally_;
  uint64_t refused_so_far_ = 0;

  bool is_left_to_enb_ = false;  // the agent defers or is away, as opposed to being late
  bool has_secondary_blocks_ = false;
  status status_;
};

}  // namespace enb
}  // namespace ulsched

#endif  // ULSCHED_SRSRAN_CELL_H
