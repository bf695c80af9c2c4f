# Each target sets up all that it needs in .venv. It takes Python 3.11+ and a C++20 compiler.
SHELL = bash
.SHELLFLAGS = -o pipefail -c
PYTHON ?= python3
DATA ?= ../shared/data
FUZZ_SECONDS ?= 600
FUZZ_TARGETS = container composite bounded directories wavelet visual lossless stack repack jpeg pipeline entropy
LOWEST_TESTS = tests/cli tests/golden tests/formats/test_reading.py tests/dataset/test_only_copy.py

BIN = .venv/bin
PIP = $(BIN)/python -m pip install --quiet
PYTEST = OPENBLAS_NUM_THREADS=1 GPUCODEC_TEST_DATA=$(abspath $(DATA)) $(BIN)/python -m pytest -q -n auto --dist worksteal
NATIVE = $(wildcard gpucodec/native/*/*.[ch]pp cuda_kernels/shared/*) gpucodec/native/CMakeLists.txt
# The extra that suits this machine's NVIDIA driver, if it has one.
CUDA = $(shell $(PYTHON) gpucodec/backends/cuda/diagnosis.py)

.PHONY: demo test test-gpu test-torch test-sanitized test-lowest test-aarch64 lint bench fuzz clean

demo: .venv/installed .venv/group-demo
	rm -rf demo
	$(BIN)/python -m bench.demo_photos demo/photos
	$(BIN)/gpucodec compress demo/photos demo/small --psnr 40 --device $(if $(CUDA),cuda,auto)
	$(BIN)/gpucodec decompress demo/small demo/restored

test: .venv/testable
	$(PYTEST)

test-gpu: .venv/testable
	$(PYTEST) -m gpu

# PyTorch is large, so the test that needs it is skipped until this has installed it.
test-torch: .venv/testable .venv/group-torch
	$(PYTEST) -k torch

test-sanitized: .venv/testable .venv/group-build
	$(call build,sanitized,)
	GPUCODEC_TEST_NATIVE=build/sanitized ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$(foreach l,asan ubsan stdc++,$(shell $(CXX) -print-file-name=lib$(l).so))" \
	$(PYTEST) -m "not gpu" --capture=sys tests/codecs tests/entropy tests/fuzz tests/quantize tests/transforms tests/golden/test_files.py

# Each "name>=version" among the package's own dependencies becomes "name==version".
test-lowest: .venv/installed
	$(PYTHON) -m venv build/lowest
	build/lowest/bin/python -m pip install --quiet -e . pytest pytest-xdist rasterio scikit-image webdataset \
	$$(sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml)
	build/lowest/bin/python -m pytest -q -n auto -m "not gpu" $(LOWEST_TESTS)

test-aarch64: .venv/installed .venv/group-build
	bash tests/aarch64.sh

lint: .venv/testable .venv/group-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	git ls-files '*.[ch]pp' '*.cu' '*.cuh' | xargs $(BIN)/clang-format --dry-run --Werror

bench: .venv/testable .venv/group-torch
	$(BIN)/python -m bench $(DATA) $(BENCH)

# Needs Clang. Run it as `make -j2 fuzz` to use two cores.
fuzz: $(FUZZ_TARGETS:%=fuzz-%)

fuzz-%: build/fuzz/built
	GPUCODEC_TEST_NATIVE=build/fuzz ASAN_OPTIONS=detect_leaks=0:malloc_context_size=2:quarantine_size_mb=32 OPENBLAS_NUM_THREADS=1 \
	LD_PRELOAD="$$($(BIN)/python -c 'import atheris; print(atheris.path())')/asan_with_fuzzer.so $(shell $(CXX) -print-file-name=libstdc++.so)" \
	$(BIN)/python -m tests.fuzz $* build/fuzz/corpus/$* -max_total_time=$(FUZZ_SECONDS) -timeout=20 \
	-artifact_prefix=tests/fuzz/findings/$*-

build/fuzz/built: .venv/installed .venv/group-build .venv/group-fuzz
	$(call build,fuzz,-DGPC_FUZZ=ON -DCMAKE_CXX_COMPILER=clang++)
	touch $@

clean:
	rm -rf .venv build demo

# Builds the native core under the sanitizers into build/$(1), for this processor alone.
define build
	PATH="$(abspath $(BIN)):$$PATH" && cmake -S gpucodec/native -B build/$(1) -G Ninja -DGPC_SANITIZE=ON $(2) \
	-DGPC_ONLY=$$(python -c 'from gpucodec import native; print(native.INSTRUCTION_SET)') \
	-Dnanobind_DIR=$$(python -m nanobind --cmake_dir) -DPython_EXECUTABLE=$$(which python) && cmake --build build/$(1)
endef

.venv/created:
	@echo 'Making a virtual environment in .venv'
	@$(PYTHON) -m venv .venv
	@$(PIP) 'pip>=25.1'
	@touch $@

.venv/installed: .venv/created pyproject.toml $(NATIVE)
	@echo 'Installing gpucodec. Its C++ core takes a minute or two to compile.'
	@$(BIN)/python -m pip install --verbose -e '.$(if $(CUDA),[$(CUDA)])' 2>&1 | tee .venv/install.log \
	| grep --line-buffered -E '^ *\[[0-9]+/[0-9]+\]|^Installing collected' \
	|| { cat .venv/install.log; exit 1; }
	@touch $@

.venv/group-%: .venv/created pyproject.toml
	@echo 'Installing the packages of the $* group'
	@$(PIP) --group $*
	@touch $@

.venv/testable: .venv/installed .venv/group-test $(if $(CUDA),,.venv/group-nvrtc)
	touch $@
