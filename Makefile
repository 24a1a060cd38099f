# Building, testing and the demonstration need only Go and make.
PREFIX ?= /usr/local
ARGS ?=

PYTHON_FILES = $(shell git ls-files '*.py')
PYTHON_SOURCE = $(filter-out $(foreach f,$(PYTHON_FILES),$(if $(filter test_%,$(notdir $(f))),$(f))),$(PYTHON_FILES))
SHELL_FILES = .ci/run $(shell git ls-files '*.sh')

.PHONY: build demo test lint bench mininet install package cross clean

build: ## bin/p4cert
	go build -o bin/p4cert ./cmd/p4cert

demo: build ## a hostile controller, without p4cert and with it
	@bin/p4cert demo $(ARGS)

test: ## all tests; those that need BMv2, p4c or root skip without them
	go test $(ARGS) ./...

lint: ## needs golangci-lint, flake8, mypy and shellcheck
	golangci-lint run ./...
	flake8 --max-line-length 120 $(PYTHON_FILES)
	mypy --strict --ignore-missing-imports --allow-subclassing-any $(PYTHON_SOURCE)
	shellcheck $(SHELL_FILES)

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
