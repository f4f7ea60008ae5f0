PREFIX     ?= /usr/local
SYSCONFDIR ?= /etc
UDEVDIR    ?= /usr/lib/udev/rules.d
DRIVERSDIR ?= $(shell $(ASK_DRIVERSDIR) 2>/dev/null)
MAINTAINER ?= The ifd-mct authors

VERSION := $(shell sed -n 's/^const Number = "\(.*\)"/\1/p' internal/driver/version/version.go)
# `make deb ARCH=arm64`, or armhf, cross-compiles into a folder of its own.
NATIVE  := $(shell dpkg --print-architecture 2>/dev/null)
TARGET  := $(if $(filter command line,$(origin ARCH)),$(filter-out $(NATIVE),$(ARCH)))
OUT     := build$(TARGET:%=/%)
CROSS   := $(TARGET:%=scripts/cross.sh %)
BUNDLE  := $(OUT)/ifd-mct.bundle
LIBRARY := $(BUNDLE)/Contents/Linux/libifdmct.so
# The libraries that `mct virtual` preloads into its private pcscd.
PRELOAD := $(BUNDLE)/Contents/Linux/libifdmct-paths.so $(BUNDLE)/Contents/Linux/libifdmct-udev.so
PLIST   := $(BUNDLE)/Contents/Info.plist
NOTICES := $(OUT)/THIRD-PARTY-NOTICES
SOURCES := go.mod Makefile $(shell find cgo client cmd ifdhandler internal protocols reader -type f \( -name '*.go' -o -name '*.[ch]' \) ! -name '*_test.go' ! -path 'internal/testing/*')
SCRIPTS := .ci/run $(wildcard scripts/*.sh packaging/*.sh packaging/*/*)

ASK_DRIVERSDIR := pkg-config --variable=usbdropdir libpcsclite
# Make expands a whole recipe before it runs the first line, which may be the line that installs pcsc-lite. So on a new machine
# DRIVERSDIR is still empty, and the shell has to ask pkg-config when the build command runs.
BUILD_TOOL = go build -trimpath -buildvcs=false -buildmode=pie -ldflags "-s -w -X ifdmct/internal/install/bundle.DriversDir=$(or $(DRIVERSDIR),$$($(ASK_DRIVERSDIR)))"

GLIBC    = $(shell getconf GNU_LIBC_VERSION | cut -d' ' -f2)
# Packed relocations save 300 kB of pcscd's memory. glibc can load them only from 2.36 on, and Debian 12's linker supports them
# only for x86-64.
CAN_PACK = $(if $(TARGET),,$(shell [ "$$(uname -m)" = x86_64 ] && printf '2.36\n$(GLIBC)\n' | sort -CV && echo yes))
PACKED   = -extldflags=-Wl,-z,pack-relative-relocs

GOTESTSUM := build/tools/gotestsum
GOLANGCI  := build/tools/golangci-lint
NFPM      := build/tools/nfpm
APIDIFF   := build/tools/apidiff

# The commits whose Go API must keep working.
RELEASES := 62f6dd7 0a07306 f16ee52 8b0c448 6982227 26b55f3

# gotestsum ends with a list of the tests that were skipped, and why.
GOTEST := $(GOTESTSUM) --format pkgname --format-hide-empty-pkg -- -count=1
# A pcscd test spends most of its time waiting, so we run more of them at once than there are processors.
ON_PCSCD := -tags pcscd -parallel 6
# The sweeps over cards with flaws. They exercise no concurrency that the other tests lack, so they are not run under
# the race detector.
FLAWS := FlawAtEveryStep|WhicheverReadIsWrong|ContactThatOpens|WhateverThePage|HalfAnAddress|WornCell|FRAMKeeps|StuckCo|WasMute
# The tests that take too long under qemu-user.
SLOW := $(FLAWS)|MeantForOneCard|FaultAtEveryStep|NoAPDUOrFault|Doubts|ATR|EveryRealDescriptor|Blank|Detection|RepeatedData|WithAPattern|EchoOnEveryReader
# The tests that take too long under the race detector. `make test` leaves them out of its race run.
SLOW_WITH_RACE := $(SLOW)|ReleasedAnswers|Clients|OtherCodesCannotTake|NeverTakenToHaveACode
# The pcscd tests that `make test` leaves to `make test-long`.
LONG := ^Test(Soak|NextConnectWorksAfterAnyFailedStart|CloneBuildsAndRunsTheDemo)$$

.PHONY: all setup demo test test-packages test-unit test-race test-pcscd test-scard test-long test-sweeps test-on-real-time test-usb test-suspend test-packaging test-arm test-emulated \
	lint fuzz bench bench-jobs soak clean
.DELETE_ON_ERROR:
ifndef SIDE_BY_SIDE
.NOTPARALLEL:
endif

all: build/mct $(OUT)/mct $(LIBRARY) $(PRELOAD) $(PLIST) $(NOTICES)

setup:
	@scripts/need-glibc.sh
	@scripts/need.sh build
	@scripts/gousb.sh

# Go is needed only when something has to be rebuilt. So `sudo make install` works even if root has no Go on its PATH.
build/mct: $(SOURCES)
	@$(MAKE) --no-print-directory setup
	$(BUILD_TOOL) -o $@ ./cmd/mct

build/%/mct: $(SOURCES)
	@$(MAKE) --no-print-directory setup
	$(CROSS) $(BUILD_TOOL) -o $@ ./cmd/mct

$(LIBRARY): $(SOURCES)
	@$(MAKE) --no-print-directory setup
	$(CROSS) go build -trimpath -buildvcs=false -ldflags '-s -w $(if $(CAN_PACK),$(PACKED))' -buildmode=c-shared -o $@ ./cgo
	@rm -f $(@:.so=.h)
	$(CROSS) scripts/check-load.sh $@

$(PRELOAD): $(BUNDLE)/Contents/Linux/libifdmct-%.so: $(LIBRARY)
	$(CROSS) sh -c '$${CC:-cc} -Wall -Werror -O2 -s -shared -fPIC -o $@ internal/virtual/daemon/$*/$*.c -Wl,--as-needed -ldl'

$(PLIST): Info.plist.in $(LIBRARY)
	go run ./internal/install/mkplist <$< >$@

$(NOTICES): $(OUT)/mct $(LIBRARY)
	go run ./internal/install/notices $^ >$@

demo:
	@scripts/need-glibc.sh
	@scripts/need.sh build run
	@$(MAKE) --no-print-directory all
	@scripts/demo.sh

test: test-unit test-race test-pcscd

# Installs the outside programs that the tests use. `make test` does not do this, so that it needs no root. It skips a test whose
# program is missing, and says so.
test-packages:
	@scripts/need.sh build run test

test-unit: setup $(GOTESTSUM)
	$(GOTEST) ./...

test-race: setup $(GOTESTSUM)
	$(GOTEST) -race -skip '$(SLOW_WITH_RACE)' ./cgo ./reader/... ./internal/driver/... ./internal/virtual/... ./test/driver

test-pcscd: all $(GOTESTSUM)
	$(GOTEST) $(ON_PCSCD) -skip '$(LONG)' ./test/pcscd

test-scard: all $(GOTESTSUM)
	GOWORK='$(CURDIR)/test/scard/go.work' $(GOTEST) $(ON_PCSCD) -skip '$(LONG)' -overlay test/scard/overlay.json ./test/pcscd

# Runs test-sweeps and test-on-real-time side by side. The sweeps use a fake clock, so their results do not depend on how much
# processor time they get. They run at the lowest priority.
test-long: all $(GOTESTSUM) $(NFPM)
	@scripts/need.sh run test usb packaging
	@$(MAKE) --no-print-directory test-packaging
	@$(MAKE) --no-print-directory -j2 --keep-going SIDE_BY_SIDE=yes test-sweeps test-on-real-time

test-sweeps: setup $(GOTESTSUM)
	TEST_DEPTH=long nice -n 19 $(GOTEST) -timeout 40m -run '^Test(Doubts|FlawAtEveryStep|ATRsAgreeWithATRAnalysis)$$' ./test/driver
	TEST_DEPTH=long nice -n 19 $(GOTEST) -timeout 40m -run '^Test(EveryPairOfPulls|RulesHoldThrough.*)$$' ./client/batch ./cmd/mct/internal/batchrun
	nice -n 19 $(GOTEST) -timeout 40m -race -run '$(SLOW_WITH_RACE)' -skip '^TestDoubts$$|$(FLAWS)' ./test/driver -fault-stride 4
	nice -n 19 $(GOTEST) -timeout 40m -race -skip '^Test(EveryPairOfPulls|RulesHoldThrough.*)$$' $$(go list ./... | grep -vx -e ifdmct/cmd/mct -e ifdmct/test/driver)

test-on-real-time: test-usb $(GOTESTSUM)
	scripts/suspend-vm.sh -v
	TEST_DEPTH=long $(GOTEST) -timeout 30m $(ON_PCSCD) -p 1 ./test/pcscd ./cmd/mct

test-usb: all deb
	@scripts/need.sh run test usb
	scripts/usb-vm.sh -test.v -test.run '$(or $(RUN),.)' -test.skip '^TestMeasure'

test-suspend: all deb
	@scripts/need.sh run usb
	scripts/suspend-vm.sh -v

test-packaging: all $(GOTESTSUM) $(NFPM)
	@scripts/need.sh run packaging
	$(GOTEST) -timeout 30m -tags packaging ./test/packaging

test-arm:
	@scripts/need.sh run test emulate
	@for arch in arm64 armhf; do $(MAKE) --no-print-directory test-emulated ARCH=$$arch || exit; done

# TMPDIR is on tmpfs, because under qemu-user the 32-bit pcscd finds its configuration only there.
test-emulated: deb
	$(CROSS) go test -vet=off -timeout 30m -parallel 4 -skip '$(SLOW)' $$(go list ./... | grep -v -e test/layout -e test/build)
	TMPDIR=/dev/shm IFDMCT_BUNDLE='$(CURDIR)/$(BUNDLE)' $(CROSS) scripts/demo.sh mct

lint: setup $(GOLANGCI) $(APIDIFF)
	@scripts/need.sh lint
	@unformatted=$$(gofmt -l examples/go test/scard $$(go list -tags pcscd,usb,bench,packaging -f '{{.Dir}}' ./...)); \
		if [ -n "$$unformatted" ]; then echo "Not formatted: $$unformatted"; exit 1; fi
	go vet -tags pcscd,usb,bench,packaging ./...
	$(GOLANGCI) run
	cd examples/go && export GOWORK=off && go vet && ../../$(GOLANGCI) run
	shellcheck $(SCRIPTS)
	scripts/api-check.sh $(APIDIFF) $(RELEASES)

fuzz: setup
	scripts/fuzz.sh $(or $(FUZZTIME),2m)

bench: all deb
	@scripts/need.sh run test usb
	$(MAKE) --no-print-directory bench-jobs
	go test -run '^$$' -bench . -benchmem ./test/driver
	go test -run '^$$' -bench . -count 5 ./internal/virtual/vpcd
	go test -run '^$$' -bench Card -count 5 ./cmd/mct/internal/batchrun
	scripts/usb-vm.sh -test.v -test.run '$(or $(RUN),^TestMeasure)' -measure

# This runs in the package's folder, because go test prints output as it comes only if it is given no package name.
bench-jobs: setup
	cd cmd/mct && go test -tags bench -run '^TestSpeedOfWholeJobs$$'

soak: all deb
	@scripts/need.sh run test usb
	TEST_DEPTH=soak go test -count=1 -timeout 2h -v -run '^Test(OpenCloseCycles|FaultAtEveryStep)$$' ./test/driver >build/soak.log || { grep -v PASS build/soak.log; exit 1; }
	@grep cycles: build/soak.log; echo "$$(grep -c 'PASS.*/at_' build/soak.log) runs with a fault passed"
	TEST_DEPTH=soak go test -count=1 -timeout 2h -run '^TestDoubts$$' ./test/driver
	TEST_DEPTH=soak go test -count=1 -timeout 2h -run '^Test(PullAtEveryByteOfEveryJob|RulesHoldThrough.*)$$' ./cmd/mct/...
	TEST_DEPTH=soak go test -tags pcscd -count=1 -timeout 2h -v -run '^TestSoak' ./test/pcscd
	TEST_DEPTH=soak scripts/usb-vm.sh -test.v -test.run '^TestReplugs'

$(GOTESTSUM):
	GOWORK=off GOBIN='$(CURDIR)/build/tools' go install gotest.tools/gotestsum@v1.13.0

$(GOLANGCI):
	GOWORK=off GOBIN='$(CURDIR)/build/tools' go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0

$(APIDIFF):
	GOWORK=off GOBIN='$(CURDIR)/build/tools' go install golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5

$(NFPM):
	GOWORK=off GOBIN='$(CURDIR)/build/tools' go install github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0

include packaging/install.mk

clean:
	rm -rf build
