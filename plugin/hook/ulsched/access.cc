#include "ulsched/access.h"

#include <arpa/inet.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <stdexcept>

namespace ulsched {
namespace {

constexpr size_t kKeyLetters = 40;

// Under sudo this is the user who ran it, so that a root eNB finds that user's agent.
uid_t Owner() {
  const char* text = std::getenv("SUDO_UID");
  if (geteuid() != 0 || text == nullptr || *text == '\0') return geteuid();
  if (std::strspn(text, "0123456789") != std::strlen(text)) return geteuid();
  return static_cast<uid_t>(std::strtoul(text, nullptr, 10));
}

// Whoever starts first makes the folder, so that no other user can take its name meanwhile.
std::string PrivateEndpoint() {
  const uid_t owner = Owner();
  const std::string folder = "/tmp/ulsched-" + std::to_string(owner);
  const bool made = mkdir(folder.c_str(), 0700) == 0;
  const bool given = !made || lchown(folder.c_str(), owner, static_cast<gid_t>(-1)) == 0;
  struct stat status;
  if (!given || lstat(folder.c_str(), &status) != 0 || !S_ISDIR(status.st_mode) ||
      status.st_uid != owner || (status.st_mode & 077) != 0) {
    throw std::invalid_argument(folder + " is not a folder that only user " +
                                std::to_string(owner) +
                                " can enter. Remove it, or name another endpoint.");
  }
  return "ipc://" + folder + "/agent.sock";
}

bool IsLoopback(const std::string& host) {
  in_addr address;
  if (inet_pton(AF_INET, host.c_str(), &address) == 1) return ntohl(address.s_addr) >> 24 == 127;
  return host == "localhost" || host == "[::1]";
}

void CheckTcp(const std::string& endpoint, const Options& options) {
  const std::string address = endpoint.substr(std::strlen("tcp://"));
  const size_t colon = address.rfind(':');
  const std::string port = colon == std::string::npos ? "" : address.substr(colon + 1);
  const bool digits = port.size() <= 5 && port.find_first_not_of("0123456789") == port.npos;
  if (colon == 0 || !digits || std::atoi(port.c_str()) < 1 || std::atoi(port.c_str()) > 65535) {
    throw std::invalid_argument("the endpoint " + endpoint +
                                " needs a host and a port, such as tcp://127.0.0.1:5555.");
  }
  if (!IsLoopback(address.substr(0, colon)) && options.key_file.empty() && !options.insecure) {
    throw std::invalid_argument(
        "whoever answers at " + endpoint +
        " controls the cell. Make keys with `ulsched keys` and set key_file, or set insecure=true "
        "on a network that you trust.");
  }
}

}  // namespace

std::string ResolveEndpoint(const Options& options) {
  std::string endpoint = options.endpoint;
  const char* named = std::getenv("ULSCHED_ENDPOINT");
  if (endpoint.empty() && named != nullptr) endpoint = named;
  if (endpoint.empty()) return PrivateEndpoint();
  const size_t scheme = std::strlen("ipc://");
  if (endpoint.compare(0, scheme, "tcp://") == 0) {
    CheckTcp(endpoint, options);
  } else if (endpoint.compare(0, scheme, "ipc://") != 0 || endpoint.size() == scheme) {
    throw std::invalid_argument("'" + endpoint +
                                "' is not an endpoint. Write ipc:///path or tcp://host:port.");
  } else if (endpoint.size() - scheme >= sizeof(sockaddr_un::sun_path)) {
    throw std::invalid_argument("the path of " + endpoint +
                                " is too long for a socket. Use one of at most 107 bytes.");
  }
  return endpoint;
}

CurveKeys ReadKeys(const std::string& path) {
  std::ifstream file(path);
  if (!file) {
    throw std::invalid_argument("cannot read the key file " + path + ": " + std::strerror(errno) +
                                ". Give the hook.key that `ulsched keys` made.");
  }
  CurveKeys keys;
  std::string role;
  for (std::string line; std::getline(file, line);) {
    const size_t open = line.find('"'), close = line.rfind('"');
    if (open == close) continue;
    const std::string name = line.substr(0, line.find_first_of(" ="));
    const std::string value = line.substr(open + 1, close - open - 1);
    if (name == "role") role = value;
    if (name == "public_key") keys.public_key = value;
    if (name == "secret_key") keys.secret_key = value;
    if (name == "peer_key") keys.peer_key = value;
  }
  if (role != "hook" || keys.public_key.size() != kKeyLetters ||
      keys.secret_key.size() != kKeyLetters || keys.peer_key.size() != kKeyLetters) {
    throw std::invalid_argument(path +
                                " holds no keys for a hook. Give the hook.key that `ulsched keys` "
                                "made.");
  }
  return keys;
}

}  // namespace ulsched
