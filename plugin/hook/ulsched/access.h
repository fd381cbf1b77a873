// Where the agent is, and who may be trusted there. agent/endpoint.py applies the same rules.
#ifndef ULSCHED_ACCESS_H
#define ULSCHED_ACCESS_H

#include <string>

#include "ulsched/options.h"

namespace ulsched {

struct CurveKeys {  // in Z85
  std::string public_key;
  std::string secret_key;
  std::string peer_key;
};

// Both throw std::invalid_argument with the cause and the fix.
std::string ResolveEndpoint(const Options& options);
CurveKeys ReadKeys(const std::string& path);

}  // namespace ulsched

#endif  // ULSCHED_ACCESS_H
