PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt
BUILD := PATH="$(abspath $(BIN)):$$PATH" $(INSTALL) --no-build-isolation -Cbuild-dir=build/dev \
	-Ccmake.define.EEGSIEVE_WERROR=$(if $(CI),ON,OFF) --editable
CPP := $(wildcard cpp/*/*.[ch]pp cpp/kernels/*/*.[ch]pp)
# Idle threads of parallel test processes must not spin.
SHARE_CORES := OMP_WAIT_POLICY=PASSIVE OPENBLAS_NUM_THREADS=1
# pip compiles nothing here, so each process would compile all that it imports again.
unexport PYTHONDONTWRITEBYTECODE
CONFIGURE = $(BIN)/cmake -S . -DPython_EXECUTABLE=$(abspath $(BIN)/python) \
	-Dpybind11_DIR=$$($(BIN)/python -m pybind11 --cmakedir)
KERNEL_TESTS := -k 'not torch and not memory' tests/methods tests/metrics tests/features \
	tests/backends/test_native.py tests/backends/test_native_dct.py tests/backends/test_packing.py \
	tests/backends/test_moments.py tests/recipes/streaming tests/nn/test_gradients.py \
	tests/batch/analyses/test_spectra.py
# Each target installs only the extras that it needs.
ready = $(VENV)/ready-$(1)

.PHONY: demo test docs figures lint format bench sanitize clang packages lowest
.PRECIOUS: $(VENV)/ready-%

demo: $(call ready,base)
	$(BIN)/eegsieve demo

test: $(call ready,test)
	$(SHARE_CORES) $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# An offline site. Any warning fails it.
docs: $(call ready,docs)
	rm -rf docs/api
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "Open build/docs/index.html"

# Draws the pictures of the README and the tutorials again. It needs Chromium and the real recordings.
figures: $(call ready,test)
	$(BIN)/python docs/draw_figures.py

lint: $(call ready,lint)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(CPP)

format: $(call ready,lint)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CPP)

bench: $(call ready,test) $(call ready,bench)
	$(BIN)/pytest benchmarks -o python_files='bench_*.py' --benchmark-quiet $(ARGS)

# The kernels of every SIMD level under AddressSanitizer and UBSan.
sanitize: $(call ready,test)
	$(CONFIGURE) -B build/sanitize -DEEGSIEVE_SANITIZE=ON
	$(BIN)/cmake --build build/sanitize --parallel 2
	$(SHARE_CORES) ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		$(BIN)/pytest --core-dir build/sanitize --capture sys --numprocesses 2 \
		$(KERNEL_TESTS)

# The same tests on kernels that Clang built, with warnings as errors.
clang: $(call ready,test)
	$(CONFIGURE) -B build/clang -DCMAKE_CXX_COMPILER=clang++ -DCMAKE_BUILD_TYPE=Release -DEEGSIEVE_WERROR=ON
	$(BIN)/cmake --build build/clang --parallel 2
	$(SHARE_CORES) $(BIN)/pytest --core-dir build/clang --numprocesses 2 $(KERNEL_TESTS)

# The main job on the oldest dependencies that pyproject.toml allows.
lowest:
	PYTHON=$(PYTHON) .ci/lowest

# A wheel, an sdist and the last commit each run the main job outside the checkout.
packages: $(call ready,base)
	$(INSTALL) build
	.ci/packages

$(VENV)/tools: constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) scikit-build-core pybind11 cmake ninja
	touch $@

$(VENV)/ready-%: $(VENV)/tools pyproject.toml CMakeLists.txt $(CPP)
	$(BUILD) '.$(if $(filter base,$*),,[$*])'
	touch $@
