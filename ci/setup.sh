#!/usr/bin/env bash
# Installs what is missing to `run` or to `test` this checkout. It does nothing the second time.
set -euo pipefail
cd "$(dirname "$0")/.."
purpose=${1:?say what for: run or test}

packages=(g++ python3-venv libzmq3-dev libprotobuf-dev protobuf-compiler)
# Debian's ns-3 links GSL, SQLite and libxml2 without depending on their headers.
[[ -n ${ULSCHED_NS3:-} ]] || packages+=(libns3-dev libgsl-dev libsqlite3-dev libxml2-dev)
[[ $purpose == run ]] || packages+=(git iproute2)

if command -v apt-get >/dev/null; then
  missing=()
  for package in "${packages[@]}"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  if ((${#missing[@]})); then
    as_root=()
    if ((EUID != 0)); then
      command -v sudo >/dev/null || {
        echo "Packages are missing. Run this as root: apt-get install ${missing[*]}" >&2
        exit 1
      }
      as_root=(sudo)
    fi
    echo "Installing ${missing[*]}"
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
      apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
  fi
else
  echo "There is no apt-get here, so install your system's equivalents of: ${packages[*]}" >&2
fi

stamp=.venv/ready-to-$purpose
if [[ ! $stamp -nt pyproject.toml || ! $stamp -nt ci/setup.sh ]]; then
  python=${PYTHON:-python3}
  "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))' || {
    echo "ulsched needs Python 3.10 or later. Name one, as in: make PYTHON=python3.10" >&2
    exit 1
  }
  echo "Installing Python packages into .venv"
  [[ -x .venv/bin/pip ]] || "$python" -m venv .venv
  pip=(.venv/bin/pip install --quiet --disable-pip-version-check --no-compile)
  if [[ $purpose == run ]]; then
    "${pip[@]}" --editable .
  else
    "${pip[@]}" --editable '.[test,lint]'
    # A second ns-3, with asserts on. Only its headers and libraries are used.
    "${pip[@]}" --no-deps ns3==3.44.post0 ||
      echo "PyPI has no ns-3 3.44 for this machine, so the tests on it will be skipped." >&2
  fi
  touch "$stamp"
fi
