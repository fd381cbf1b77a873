// Preloaded into srsepc and srsenb where the kernel has no SCTP. It carries their one S1
// association as UDP datagrams, which the loopback of the testbed's namespace keeps in order.
#include <dlfcn.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <cstdint>
#include <cstring>

namespace {

constexpr size_t sndrcvinfo_bytes = 32;  // struct sctp_sndrcvinfo of RFC 6458

sockaddr_in last_sender;

template <typename Function>
Function* original(const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

bool is_datagram_socket(int fd) {
  int type = 0;
  socklen_t size = sizeof type;
  return getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &size) == 0 && type == SOCK_DGRAM;
}

}  // namespace

extern "C" {

int socket(int domain, int type, int protocol) noexcept {
  const auto open = original<int(int, int, int)>("socket");
  return protocol == IPPROTO_SCTP ? open(domain, SOCK_DGRAM, 0) : open(domain, type, protocol);
}

int listen(int fd, int backlog) noexcept {
  return is_datagram_socket(fd) ? 0 : original<int(int, int)>("listen")(fd, backlog);
}

int setsockopt(int fd, int level, int name, const void* value, socklen_t size) noexcept {
  if (level == IPPROTO_SCTP) return 0;
  const auto set = original<int(int, int, int, const void*, socklen_t)>("setsockopt");
  return set(fd, level, name, value, size);
}

int getsockopt(int fd, int level, int name, void* value, socklen_t* size) noexcept {
  if (level == IPPROTO_SCTP) {
    std::memset(value, 0, *size);
    return 0;
  }
  return original<int(int, int, int, void*, socklen_t*)>("getsockopt")(fd, level, name, value,
                                                                       size);
}

int sctp_sendmsg(int fd, const void* message, size_t bytes, sockaddr* to, socklen_t to_size,
                 uint32_t, uint32_t, uint16_t, uint32_t, uint32_t) {
  return static_cast<int>(sendto(fd, message, bytes, 0, to, to_size));
}

// The core only ever answers, so the association's peer is whoever wrote last.
int sctp_send(int fd, const void* message, size_t bytes, const void*, int flags) {
  const auto* to = reinterpret_cast<const sockaddr*>(&last_sender);
  return static_cast<int>(sendto(fd, message, bytes, flags, to, sizeof last_sender));
}

int sctp_recvmsg(int fd, void* message, size_t bytes, sockaddr* from, socklen_t* from_size,
                 void* info, int* flags) {
  socklen_t size = sizeof last_sender;
  const auto received =
      recvfrom(fd, message, bytes, 0, reinterpret_cast<sockaddr*>(&last_sender), &size);
  if (from != nullptr && from_size != nullptr && *from_size >= size) {
    std::memcpy(from, &last_sender, size);
    *from_size = size;
  }
  if (info != nullptr) std::memset(info, 0, sndrcvinfo_bytes);
  if (flags != nullptr) *flags = MSG_EOR;
  return static_cast<int>(received);
}

}  // extern "C"
