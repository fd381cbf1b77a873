#include "ulsched/options.h"

#include <algorithm>
#include <cctype>
#include <set>
#include <sstream>
#include <stdexcept>

namespace ulsched {
namespace {

std::string Trimmed(const std::string& text) {
  const char* blanks = " \t\r\n\"";
  const size_t first = text.find_first_not_of(blanks);
  if (first == std::string::npos) return "";
  return text.substr(first, text.find_last_not_of(blanks) - first + 1);
}

std::string Plain(std::string word) {
  for (char& letter : word) {
    letter =
        letter == '-' ? '_' : static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  }
  return word;
}

[[noreturn]] void Refuse(const std::string& name, const std::string& value,
                         const std::string& wanted) {
  throw std::invalid_argument(name + " is '" + value + "', but it should be " + wanted + ".");
}

int Integer(const std::string& name, const std::string& value) {
  std::istringstream stream(value);
  int number = 0;
  if (!(stream >> number) || !stream.eof()) Refuse(name, value, "a whole number");
  return number;
}

bool Flag(const std::string& name, const std::string& value) {
  const std::string word = Plain(value);
  if (word == "true" || word == "1" || word == "yes" || word == "on") return true;
  if (word == "false" || word == "0" || word == "no" || word == "off") return false;
  Refuse(name, value, "true or false");
}

Timing TimingNamed(const std::string& value) {
  const std::string word = Plain(value);
  if (word == "lockstep") return Timing::kLockstep;
  if (word == "deadline") return Timing::kDeadline;
  if (word == "ahead") return Timing::kAhead;
  if (word == "adaptive") return Timing::kAdaptive;
  Refuse("timing", value, "adaptive, lockstep, deadline or ahead");
}

void Set(const std::string& name, const std::string& value, Options* options) {
  if (name == "endpoint") {
    options->endpoint = value;
  } else if (name == "timing") {
    options->timing = TimingNamed(value);
  } else if (name == "budget_us") {
    options->budget_us = Integer(name, value);
  } else if (name == "ahead_subframes") {
    options->ahead_subframes = Integer(name, value);
  } else if (name == "lockstep_timeout_ms") {
    options->lockstep_timeout_ms = Integer(name, value);
  } else if (name == "busy_poll") {
    options->busy_poll = Flag(name, value);
  } else if (name == "cpu") {
    options->cpu = Integer(name, value);
  } else if (name == "realtime_priority") {
    options->realtime_priority = Integer(name, value);
  } else if (name == "key_file") {
    options->key_file = value;
  } else if (name == "insecure") {
    options->insecure = Flag(name, value);
  } else {
    throw std::invalid_argument(
        "'" + name +
        "' is not an option of the hook. Choose from: endpoint, timing, budget_us, "
        "ahead_subframes, lockstep_timeout_ms, busy_poll, cpu, realtime_priority, key_file, "
        "insecure.");
  }
}

}  // namespace

void RequireRange(const std::string& name, int value, int lowest, int highest) {
  if (value >= lowest && value <= highest) return;
  Refuse(name, std::to_string(value),
         "from " + std::to_string(lowest) + " to " + std::to_string(highest));
}

void CheckOptions(const Options& options) {
  RequireRange("budget_us", options.budget_us, 1, 1000000);
  RequireRange("ahead_subframes", options.ahead_subframes, options.timing == Timing::kAhead ? 1 : 0,
               kMaxAheadSubframes);
  RequireRange("lockstep_timeout_ms", options.lockstep_timeout_ms, 1, 2000000000);
  RequireRange("cpu", options.cpu, -1, 1023);
  RequireRange("realtime_priority", options.realtime_priority, 0, 99);
}

Options ParseOptions(const std::string& text, Options options) {
  std::istringstream items(text);
  std::set<std::string> named;
  for (std::string item; std::getline(items, item, ',');) {
    if (Trimmed(item).empty()) continue;
    const size_t equals = item.find('=');
    if (equals == std::string::npos) {
      throw std::invalid_argument("'" + Trimmed(item) +
                                  "' has no value. Write name=value,name=value, such as "
                                  "timing=deadline,budget_us=500.");
    }
    const std::string name = Plain(Trimmed(item.substr(0, equals)));
    Set(name, Trimmed(item.substr(equals + 1)), &options);
    named.insert(name);
  }
  if (options.timing == Timing::kAdaptive && !named.count("timing")) {
    if (named.count("ahead_subframes")) options.timing = Timing::kAhead;
    if (named.count("budget_us")) options.timing = Timing::kDeadline;
  }
  CheckOptions(options);
  return options;
}

}  // namespace ulsched
