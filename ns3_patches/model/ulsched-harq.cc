// SPDX-License-Identifier: MIT
#include "ulsched-harq.h"

#include <algorithm>

namespace ns3::ulsched_detail
{

namespace
{

constexpr int NOWHERE = -1;

/// \return the lowest free position for the block that passes the test
int
LowestPosition(const Block& block, const PrbMask& free, const PlacementTest& test)
{
    for (int first = 0; first + block.grant.prbs <= ulsched::kMaxPrbs; ++first)
    {
        if ((Span(first, block.grant.prbs) & ~free).none() && test(block, first))
        {
            return first;
        }
    }
    return NOWHERE;
}

} // namespace

PrbMask
Block::Prbs() const
{
    return Span(grant.first_prb, grant.prbs);
}

UlDciListElement_s
Block::ToDci() const
{
    UlDciListElement_s dci;
    dci.m_rnti = grant.rnti;
    dci.m_rbStart = grant.first_prb;
    dci.m_rbLen = grant.prbs;
    dci.m_mcs = grant.mcs;
    dci.m_tbSize = bytes;
    dci.m_ndi = transmissions == 1;
    dci.m_tpc = 0;
    return dci;
}

void
PlaceRetransmissions(std::vector<Block>& blocks,
                     PrbMask& free,
                     const PlacementTest& allowed,
                     const PlacementTest& asGood)
{
    std::sort(blocks.begin(), blocks.end(), [](const Block& a, const Block& b) {
        return a.grant.first_prb < b.grant.first_prb;
    });

    // Each first claims its old PRBs, so that no block's move can crowd another out.
    std::vector<Block*> settled;
    std::vector<Block*> displaced;
    for (Block& block : blocks)
    {
        const bool stays = (block.Prbs() & ~free).none() && allowed(block, block.grant.first_prb);
        (stays ? settled : displaced).push_back(&block);
        if (stays)
        {
            free &= ~block.Prbs();
        }
    }
    for (Block* block : settled)
    {
        // The inner scheduler plans around its own blocks' old PRBs.
        if (!block->innerKnows)
        {
            free |= block->Prbs();
            block->grant.first_prb = LowestPosition(*block, free, [&](const Block& b, int first) {
                return first == b.grant.first_prb || (allowed(b, first) && asGood(b, first));
            });
            free &= ~block->Prbs();
        }
    }
    for (Block* block : displaced)
    {
        block->innerKnows = false;
        block->grant.first_prb = LowestPosition(*block, free, allowed);
        if (block->grant.first_prb != NOWHERE)
        {
            free &= ~block->Prbs();
        }
    }
}

Grant
LongestFreePart(Grant grant, const PrbMask& taken)
{
    const int end = grant.first_prb + grant.prbs;
    int start = grant.first_prb;
    grant.prbs = 0;
    for (int prb = start; prb < end; ++prb)
    {
        if (taken[prb])
        {
            start = prb + 1;
        }
        else if (prb + 1 - start > grant.prbs)
        {
            grant.first_prb = start;
            grant.prbs = prb + 1 - start;
        }
    }
    return grant;
}

} // namespace ns3::ulsched_detail
