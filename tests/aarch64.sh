#!/usr/bin/env bash
# Cross-compiles the native core for AArch64, and checks the golden hashes under qemu-user.
# For Debian, with g++-aarch64-linux-gnu and qemu-user. All that it fetches stays in build/aarch64.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$PWD/build/aarch64 root=$PWD/build/aarch64/root bin=$PWD/.venv/bin

if [ ! -e "$root/usr/bin/python3" ]; then
  mkdir -p "$work"/{lists,archives}/partial
  touch "$work/status"
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
    -o "Dir::State::lists=$work/lists" -o "Dir::State::status=$work/status" -o "Dir::Cache=$work"
    -o "Dir::Cache::archives=$work/archives" -o "APT::Sandbox::User=$(id -un)")
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends -y python3 libpython3-dev libstdc++6
  for package in "$work"/archives/*.deb; do dpkg -x "$package" "$root"; done
fi
version=$(readlink "$root/usr/bin/python3" | sed s/python//)
"$bin/python" -m pip install --quiet --target "$work/site" --python-version "$version" --only-binary :all: \
  --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 --upgrade numpy pillow

rm -rf "$work/site/gpucodec"
cp -r gpucodec "$work/site/"
rm -f "$work"/site/gpucodec/native/*.so
nanobind=$("$bin/python" -c 'import nanobind; print(nanobind.__path__[0])')
compile=(aarch64-linux-gnu-g++ -std=c++20 -O3 -shared -fPIC -fvisibility=hidden -Wno-psabi
  -ffp-contract=off -fno-math-errno -fwrapv -fno-strict-aliasing
  -I "$nanobind/include" -I "$nanobind/ext/robin_map/include"
  -I "$root/usr/include/python$version" -idirafter "$root/usr/include" "$nanobind/src/nb_combined.cpp")
(
  cd "$work/site/gpucodec/native"
  "${compile[@]}" bind/processor.cpp -o _processor.so
  rm bind/processor.cpp
  "${compile[@]}" -DGPC_MODULE=_baseline -I . -I "$work/../../cuda_kernels" ./*/*.cpp -o _baseline.so
)
PYTHONHOME=$root/usr PYTHONPATH=$work/site:$PWD qemu-aarch64 -L "$root" "$root/usr/bin/python3" -P -m tests.golden.cases
