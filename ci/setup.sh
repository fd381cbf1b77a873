#!/usr/bin/env bash
# Installs what is missing to `run` or to `test` this checkout. It does nothing the second time.
set -euo pipefail
cd "$(dirname "$0")/.."
purpose=${1:?say what for: run or test}

packages=(g++ python3-venv libzmq3-dev libprotobuf-dev protobuf-compiler)
[[ $purpose == run ]] || packages+=(git iproute2 iperf3 iputils-ping)

# A new machine often updates itself first. apt's own DPkg::Lock::Timeout covers neither
# `update` nor downloads, so this retries whatever fails for a lock.
apt_when_free() {
  local said tries
  for ((tries = 0; tries < 120; tries++)); do
    said=$("$@" 2>&1 >/dev/null) && return 0
    [[ $said == *"Could not get lock"* ]] || break
    ((tries)) || echo "Another program is using apt. Waiting for it, up to ten minutes." >&2
    sleep 5
  done
  echo "$said" >&2
  return 1
}

apt_install() {
  local missing=() as_root=() package
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  if ((EUID != 0)); then
    command -v sudo >/dev/null || {
      echo "Packages are missing. Run this as root: apt-get install ${missing[*]}" >&2
      exit 1
    }
    as_root=(sudo)
  fi
  echo "Installing ${missing[*]}"
  local apt=("${as_root[@]}" env LC_ALL=C DEBIAN_FRONTEND=noninteractive apt-get -qq)
  apt_when_free "${apt[@]}" update
  apt_when_free "${apt[@]}" install -y --no-install-recommends "${missing[@]}"
}

if command -v apt-get >/dev/null; then
  apt_install "${packages[@]}"
  # Ubuntu 22.04's ns-3 is too old. The wheel, below, then takes its place.
  offered=$(LC_ALL=C apt-cache policy libns3-dev 2>/dev/null | sed -n 's/^ *Candidate: \([0-9]\)/\1/p')
  if [[ -z ${ULSCHED_NS3:-} ]] && dpkg --compare-versions "${offered:-0}" ge 3.37; then
    # It links GSL, SQLite and libxml2 without depending on their headers.
    apt_install libns3-dev libgsl-dev libsqlite3-dev libxml2-dev
  fi
else
  echo "There is no apt-get here, so install your system's equivalents of: ${packages[*]}" >&2
fi

pip=(.venv/bin/pip install --quiet --disable-pip-version-check --no-compile)
wheel=(--no-deps ns3==3.44.post0) # only its headers and libraries are used
stamp=.venv/ready-to-$purpose
if [[ ! $stamp -nt pyproject.toml || ! $stamp -nt ci/setup.sh ]]; then
  python=${PYTHON:-python3}
  "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))' || {
    echo "ulsched needs Python 3.10 or later. Name one, as in: make PYTHON=python3.12" >&2
    exit 1
  }
  echo "Installing Python packages into .venv"
  [[ -x .venv/bin/pip ]] || "$python" -m venv .venv
  if [[ $purpose == run ]]; then
    "${pip[@]}" --editable .
  else
    "${pip[@]}" --editable '.[test,lint]'
    # A second ns-3, with asserts on.
    "${pip[@]}" "${wheel[@]}" ||
      echo "PyPI has no ns-3 3.44 for this machine, so the tests on it will be skipped." >&2
  fi
  touch "$stamp"
fi

if [[ $purpose == run && ${ULSCHED_NS3:-wheel} == wheel ]] &&
  ! .venv/bin/python -c 'from ulsched.hosts.ns3.build import find_ns3; find_ns3()' 2>/dev/null; then
  echo "Installing ns-3.44 into .venv, as this system has no ns-3.37 or later"
  "${pip[@]}" "${wheel[@]}" || {
    echo "That wheel needs x86-64 and Python 3.13 at most. Or build ns-3, and set ULSCHED_NS3." >&2
    exit 1
  }
fi
