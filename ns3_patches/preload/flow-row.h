// SPDX-License-Identifier: MIT
#ifndef ULSCHED_PRELOAD_FLOW_ROW_H
#define ULSCHED_PRELOAD_FLOW_ROW_H

#include <array>
#include <cstdint>
#include <tuple>

namespace preload
{

/// A flow's row in flows.bin. It is written again when its QCI changes.
struct FlowRow
{
    int32_t ue;
    int32_t ipVersion;
    int32_t protocol;
    int32_t sourcePort; ///< 0 unless it is TCP or UDP
    int32_t port;
    std::array<uint8_t, 16> source;
    std::array<uint8_t, 16> destination;
    int32_t flow;
    int32_t qci; ///< 0 while it has had no bearer

    bool operator<(const FlowRow& other) const
    {
        const auto key = [](const FlowRow& row) {
            return std::tie(row.ue,
                            row.protocol,
                            row.sourcePort,
                            row.port,
                            row.source,
                            row.destination);
        };
        return key(*this) < key(other);
    }
};

} // namespace preload

#endif // ULSCHED_PRELOAD_FLOW_ROW_H
