#!/bin/sh
# Compiles plain_lte.cc against Debian's ns-3, into the current folder, and runs it under the agent.
set -e
g++ -std=c++17 "$(dirname "$0")/plain_lte.cc" -o plain_lte \
  -lns3-lte -lns3-mobility -lns3-network -lns3-core
ulsched ns3 run -- ./plain_lte
