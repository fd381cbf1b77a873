// SPDX-License-Identifier: MIT
#include "ulsched-records.h"

#include "ulsched-common.h"

#include "ns3/simulator.h"

#include <cerrno>
#include <cstring>
#include <fcntl.h>
#include <unistd.h>

namespace ns3::ulsched_detail
{

RowFile::RowFile(const std::string& path)
    : m_path(path),
      m_descriptor(open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600))
{
    if (m_descriptor < 0)
    {
        Fail();
    }
}

RowFile::~RowFile()
{
    close(m_descriptor);
}

void
RowFile::AddTextForNow(std::string_view text)
{
    m_forNow += text;
}

void
RowFile::Flush()
{
    int64_t end = m_finalBytes;
    m_finalBytes += m_unwritten.size();
    m_unwritten += m_forNow;
    for (std::string_view rest = m_unwritten; !rest.empty();)
    {
        const ssize_t written = pwrite(m_descriptor, rest.data(), rest.size(), end);
        if (written < 0)
        {
            Fail();
        }
        rest.remove_prefix(written);
        end += written;
    }
    if (end < m_fileBytes && ftruncate(m_descriptor, end) != 0)
    {
        Fail();
    }
    m_fileBytes = end;
    m_unwritten.clear();
    m_forNow.clear();
}

void
RowFile::Fail() const
{
    Stop("cannot write " + m_path + ": " + std::strerror(errno) +
         ". Free some space, or set TMPDIR to a folder on another disk.");
}

Records::Records(const std::string& folder)
    : sdus(folder + "/sdus.bin"),
      fates(folder + "/fates.bin"),
      aqm(folder + "/aqm.bin"),
      grants(folder + "/grants.bin"),
      signals(folder + "/signals.bin"),
      hol(folder + "/hol.bin"),
      roundTrips(folder + "/round_trips.bin"),
      links(folder + "/links.bin"),
      cells(folder + "/cells.bin"),
      ues(folder + "/ues.bin"),
      totals(folder + "/totals.txt")
{
}

int64_t
Records::GetNowNs() const
{
    return (Simulator::Now() - start).GetNanoSeconds();
}

int32_t
Records::GetSubframe() const
{
    return CurrentSubframe() - firstSubframe;
}

int64_t
Records::AddSdu(int flow, int bytes, int lcid)
{
    sdus.Add(SduRow{GetNowNs(), flow, bytes, lcid});
    return sduCount++;
}

} // namespace ns3::ulsched_detail
