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

  // For a cell that is scheduled after another: reports before that one waits, so that both waits
  // overlap. `outlook` need only foresee the subframe, and takes no grants.
  void ask_early(uint32_t tti, grid& outlook);

  void schedule(uint32_t tti, grid& uplink);

  // Takes everything that the eNB ordered in the subframe, and tells the agent.
  subframe_tally finish(const std::vector<transmission>& issued);

 private:
  // A Msg3 in which a connected UE named its RNTI.
  struct random_access {
    Subframe created;
    mac_pdu msg3;
  };

  Subframe unwrapped(uint32_t tti) const;
  void begin(uint32_t tti, grid& uplink);
  void follow_ues(grid& uplink);
  void take_events();
  void deliver(const event& taken);
  void update_profile(const event& taken);
  void deliver_random_accesses();
  int enb_grant_bytes(const ue_state& state) const;
  bool is_off_limits(const ue_state& state) const;
  void serve_overdue(grid& uplink);
  const Decision& ask_agent(grid& uplink);
  void foresee(Subframe later, grid& uplink);
  void apply(const std::vector<Grant>& grants, grid& uplink);
  void announce_changes(const Decision& decision);

  const settings settings_;
  const std::string name_;
  const uint32_t carrier_;
  const int ahead_subframes_;
  const BlockBytes block_bytes_;
  Hook hook_;
  std::map<Rnti, ue_link> ues_;
  std::map<Rnti, ue_profile> profiles_;  // of other cells' UEs too, which may come here
  std::vector<random_access> random_accesses_;

  std::mutex posted_mutex_;
  std::vector<event> posted_;
  std::vector<event> taken_;

  Subframe now_ = 0;
  Subframe latest_ = -1;
  Subframe lead_ = 0;  // of now_ over the latest subframe before it: 1, unless threads overtook
  bool asked_early_ = false;
  Opportunity present_;
  Opportunity forecast_;
  std::vector<Rnti> granted_;  // by the agent in this subframe
  subframe_tally tally_;
  uint64_t refused_so_far_ = 0;

  bool announced_agent_ = false;
  bool announced_anything_ = false;
  int contrary_subframes_ = 0;
};

}  // namespace enb
}  // namespace ulsched

#endif  // ULSCHED_SRSRAN_CELL_H
