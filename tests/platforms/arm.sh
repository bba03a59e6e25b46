#!/usr/bin/env bash
# Runs tests on an emulated ARM processor, with Debian's Python and PyPI's aarch64 wheels:
#   tests/platforms/arm.sh FOLDER [ARGUMENT OF PYTEST...]
# It needs root, debootstrap and qemu-user. FOLDER keeps the downloads, of several gigabytes.
# No emulated process can start another, so the tests must not.
set -euo pipefail
cd "$(dirname "$0")/../.."
root=$(realpath -m "$1")
shift

if [ ! -e "$root/.unpacked" ]; then
  debootstrap --arch arm64 --foreign --variant minbase --include python3,libgomp1,tzdata bookworm "$root"
  for package in "$root"/var/cache/apt/archives/*.deb; do
    dpkg-deb --fsys-tarfile "$package" | tar --extract --keep-directory-symlink --directory "$root"
  done
  touch "$root/.unpacked"
fi
if ! cmp --silent constraints.txt "$root/constraints.txt"; then
  platforms=(--platform manylinux2014_aarch64)
  for minor in $(seq 17 36); do platforms+=(--platform "manylinux_2_${minor}_aarch64"); done
  rm -rf "$root/wheels"
  python3 -m pip install --quiet --no-compile --target "$root/wheels" "${platforms[@]}" --python-version 3.11 \
    --only-binary :all: --constraint constraints.txt ".[lightgbm]" pytest pytest-xdist statsmodels
  cp constraints.txt "$root"
fi

# qemu looks for a file in this folder first. torch crashes if it reads the host's processor.
[ ! -L "$root/proc" ] || unlink "$root/proc"  # debootstrap's link to the host's.
mkdir -p "$root/proc"
for processor in $(seq 0 $(($(nproc --all) - 1))); do
  printf '%s\t: %s\n' processor "$processor" Features "fp asimd fphp asimdhp asimdrdm asimddp atomics" \
    "CPU implementer" 0x41 "CPU architecture" 8 "CPU variant" 0x4 "CPU part" 0xd0c "CPU revision" 1
  echo
done >"$root/proc/cpuinfo"

export PYTHONPATH="$PWD/src:$PWD/dashboards:$root/wheels" PYTHONDONTWRITEBYTECODE=""
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 POLARS_MAX_THREADS=1
# As AWS's Graviton 2. Like Apple's chips it has no SVE, which is also very slow to emulate.
exec qemu-aarch64 -cpu neoverse-n1 -L "$root" "$root/usr/bin/python3.11" -m pytest "$@"
