# Building, testing and the demonstration need only Go and make.
PREFIX ?= /usr/local
ARGS ?=

# The first Python that has NumPy and SciPy.
PYTHON ?= $(shell for p in python3 /usr/bin/python3; do $$p -c 'import numpy, scipy' 2>/dev/null && echo $$p && exit; done; echo python3)
PYTHON_FOLDERS = .ci bench examples/proposers mininet
# For make tofino; Tofino 2 is tofino2 and t2na.
TOFINO_TARGET ?= tofino
TOFINO_ARCH ?= tna

.PHONY: build demo test lint compat bench mininet p4 tofino install package cross clean

build: ## bin/p4cert, and the controller of examples/own-program
	@go build -o bin/p4cert ./cmd/p4cert
	@go build -o bin/flow-controller ./examples/own-program/controller

demo: build ## a hostile controller, without p4cert and with it
	@bin/p4cert demo $(ARGS)

test: ## all tests; those that need BMv2, p4c or root skip without them
	go test $(ARGS) ./...

lint: ## needs golangci-lint, flake8, mypy and shellcheck
	golangci-lint run ./...
	flake8 --max-line-length 120 $(PYTHON_FOLDERS)
	mypy --strict --ignore-missing-imports --allow-subclassing-any $(PYTHON_FOLDERS)
	shellcheck .ci/run .ci/compat packaging/*.sh

compat: ## the public Go API against the last release's; needs the git history
	@.ci/compat

bench: ## the operator beside NumPy and SciPy
	$(PYTHON) bench/compare.py $(ARGS)

mininet: build ## the demonstration on BMv2; needs root
	@mininet/launch.py $(ARGS)

p4: ## recompile the embedded pipeline; needs p4c-bm2-ss
	go generate ./p4src

tofino: ## compile the TNA pipeline into dist/tofino; needs Tofino's compiler
	@command -v bf-p4c >/dev/null || { echo "bf-p4c, Tofino's compiler, is not installed; see docs/tofino.md" >&2; exit 1; }
	mkdir -p dist/tofino
	bf-p4c --target $(TOFINO_TARGET) --arch $(TOFINO_ARCH) --p4runtime-files dist/tofino/p4info.txt -o dist/tofino p4src/tna/p4cert.p4

install: build ## into PREFIX
	install -d "$(DESTDIR)$(PREFIX)/bin"
	install -m 755 bin/p4cert "$(DESTDIR)$(PREFIX)/bin/p4cert"

package: ## a .deb in dist/; GOARCH=arm64 for another machine
	packaging/deb.sh dist

cross: ## binaries for other machines, in dist/
	for target in linux/arm64 darwin/arm64 darwin/amd64; do \
		CGO_ENABLED=0 GOOS=$${target%/*} GOARCH=$${target#*/} \
			go build -o "dist/p4cert-$${target%/*}-$${target#*/}" ./cmd/p4cert || exit; \
	done

clean:
	rm -rf bin dist
