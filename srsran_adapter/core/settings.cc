#include "settings.h"

#include <algorithm>
#include <cctype>
#include <sstream>
#include <stdexcept>

namespace ulsched {
namespace enb {
namespace {

// enb.conf's reader leaves quotes in a value.
std::string trimmed(const std::string& text) {
  const char* const blanks = " \t\r\"'";
  const size_t first = text.find_first_not_of(blanks);
  if (first == std::string::npos) return "";
  return text.substr(first, text.find_last_not_of(blanks) - first + 1);
}

std::string lower_case(std::string text) {
  std::transform(text.begin(), text.end(), text.begin(),
                 [](unsigned char letter) { return std::tolower(letter); });
  return text;
}

bool is_number(const std::string& text) {
  std::istringstream stream(text);
  float number = 0;
  return stream >> number && stream.eof();
}

bool is_second(const std::string& name, const std::string& value, const std::string& first,
               const std::string& second) {
  if (value != first && value != second) {
    throw std::invalid_argument(name + " is \"" + value + "\". Use " + first + " or " + second +
                                ".");
  }
  return value == second;
}

}  // namespace

settings parse_settings(const std::string& policy_args) {
  settings parsed;
  std::istringstream items(policy_args);
  std::string hook_options;
  for (std::string item; std::getline(items, item, ',');) {
    item = trimmed(item);
    const size_t equals = std::min(item.find('='), item.size());
    const std::string name = lower_case(trimmed(item.substr(0, equals)));
    const std::string written = trimmed(item.substr(std::min(equals + 1, item.size())));
    const std::string value = lower_case(written);
    if (is_number(item)) {
      parsed.fairness = item;
    } else if (name == "link_adaptation") {
      parsed.enb_link_adaptation = is_second(name, value, "agent", "enb");
    } else if (name == "fallback") {
      parsed.round_robin_fallback = is_second(name, value, "time_pf", "time_rr");
    } else if (name == "trace" && !written.empty()) {
      parsed.trace_file = written;
    } else if (!item.empty()) {
      hook_options += (hook_options.empty() ? "" : ",") + item;
    }
  }
  try {
    parsed.hook = ParseOptions(hook_options);
  } catch (const std::invalid_argument& error) {
    throw std::invalid_argument(std::string(error.what()) +
                                " (srsenb also takes link_adaptation, fallback and trace.)");
  }
  return parsed;
}

}  // namespace enb
}  // namespace ulsched
