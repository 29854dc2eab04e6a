# build       build/collio, the command
# build-mpi   build/collio-$(MPI), the command for mpirun; MPI is openmpi or mpich.
#             pkg-config finds it, unless MPICC names its C compiler
# libcollio   build/libcollio-$(MPI).so, MPI-IO for existing programs
# install     those three, with completions and manuals, under $(DESTDIR)$(PREFIX):
#             for each MPI that pkg-config finds, or for MPI=openmpi, mpich or none
# dist        dist/collio-$(VERSION)-linux-amd64.tar.gz: the same for both MPIs, with licences
# test        the tests that need only Go; TAGS='mpi clients' adds those that need MPI and its clients
# lint        gofmt, go vet and the other linters, by golangci-lint
# cross       checks that the Go packages compile for macOS and arm64
# clean       removes what the others made

GO      ?= go
OBJCOPY ?= objcopy
MPI     := openmpi
MPICC   :=
BUILD   := build
DIST    := dist
PREFIX  ?= /usr/local
TAGS    :=
CFLAGS  ?= -O2 -g

# A tree with no .git of its own may lie in another project's repository.
git      = $(if $(wildcard .git),$(shell git $(1) 2>/dev/null))
VERSION ?= $(or $(call git,describe --tags --match 'v[0-9]*' --always --dirty),devel)
commit   = $(call git,describe --always --dirty --abbrev=64 --exclude '*')

go_tags  := mpi $(filter mpich,$(MPI)) $(if $(MPICC),mpicc)
package  := $(if $(filter mpich,$(MPI)),mpich,ompi-c)
go_build  = $(GO) build -trimpath -buildvcs=false -ldflags '$(GO_LDFLAGS) -X main.version=$(VERSION) -X main.commit=$(commit)'

.PHONY: build build-mpi libcollio install dist test lint cross clean check-mpi check-version
.DELETE_ON_ERROR:

build: check-version
	CGO_ENABLED=0 $(go_build) -o $(BUILD)/collio ./cmd/collio

build-mpi: check-version check-mpi
	CGO_ENABLED=1 $(if $(MPICC),CC='$(MPICC)') $(go_build) -tags '$(strip $(go_tags))' -o $(BUILD)/collio-$(MPI) ./cmd/collio

check-version: export version = $(VERSION)
check-version:
	@case "$$version" in ''|*[!A-Za-z0-9.+_-]*) \
		echo "VERSION is \"$$version\"; use only letters, digits and . + _ -, as in v1.2.0" >&2; exit 1; esac

check-mpi:
	$(if $(filter-out 1,$(words $(MPI)))$(filter-out openmpi mpich,$(MPI)),$(error MPI is "$(MPI)"; it must be openmpi or mpich))
	@test -n '$(MPICC)' || pkg-config --exists $(package) || \
		{ echo "pkg-config cannot find $(package): install lib$(MPI)-dev, or name its compiler with MPICC=" >&2; exit 1; }

test:
	$(GO) test -tags '$(TAGS)' ./...

lint:
	golangci-lint run --build-tags '$(TAGS)' ./...

# Compiling takes a minute or two for each platform, even without optimisation,
# so only the one that differs most gets more than a check of its types.
CROSS_CHECKED  := darwin/arm64 darwin/amd64 linux/arm64
CROSS_COMPILED := darwin/arm64
cross:
	$(GO) run ./internal/release/dist/typecheck $(CROSS_CHECKED)
	for platform in $(CROSS_COMPILED); do \
		CGO_ENABLED=0 GOOS=$${platform%/*} GOARCH=$${platform#*/} \
			$(GO) build -trimpath -buildvcs=false -gcflags='all=-N -l -dwarf=false' -ldflags=-w ./... || exit; \
	done

clean:
	rm -rf $(BUILD) $(DIST)

# Installing and packing

mpis_found = $(shell pkg-config --exists ompi-c 2>/dev/null && echo openmpi; pkg-config --exists mpich 2>/dev/null && echo mpich)
mpis       = $(if $(MPICC)$(filter command,$(origin MPI)),$(filter-out none,$(MPI)),$(mpis_found))
archive    = collio-$(VERSION)-$(shell $(GO) env GOOS)-$(shell $(GO) env GOARCH)
lay_out    = BUILD='$(BUILD)' OBJCOPY='$(OBJCOPY)' sh internal/release/dist/lay-out

# Each file is renamed into place, so that running jobs keep the old one.
install: build
	@for mpi in $(mpis); do $(MAKE) build-mpi libcollio MPI=$$mpi || exit; done
	rm -rf $(BUILD)/install
	$(lay_out) $(BUILD)/install $(mpis)
	@umask 022 && prefix='$(DESTDIR)$(patsubst ~/%,$(HOME)/%,$(PREFIX))' && \
	(cd $(BUILD)/install && find . ! -type d) | while read -r file; do \
		mkdir -p "$$prefix/$${file%/*}" && rm -f "$$prefix/$$file.new" && \
		cp -RP "$(BUILD)/install/$$file" "$$prefix/$$file.new" && mv -f "$$prefix/$$file.new" "$$prefix/$$file" || exit; \
	done && echo "Installed in $$prefix; MPI: $(or $(strip $(mpis)),none)"

dist: check-version
	$(if $(MPICC),$(error make dist needs both MPIs from pkg-config; with MPICC, use make install))
	@for mpi in openmpi mpich; do $(MAKE) -s check-mpi MPI=$$mpi || exit; done
	$(MAKE) build build-mpi libcollio MPI=openmpi GO_LDFLAGS=-w VERSION=$(VERSION)
	$(MAKE) build-mpi libcollio MPI=mpich GO_LDFLAGS=-w VERSION=$(VERSION)
	rm -rf $(BUILD)/dist
	$(lay_out) $(BUILD)/dist/$(archive) openmpi mpich
	GO='$(GO)' bash internal/release/dist/licences $(BUILD)/dist/$(archive)/share/doc/collio/licences
	mkdir -p $(DIST)
	partial=$(DIST)/.partial.$$$$ && trap 'rm -f $$partial' EXIT && trap 'exit 1' HUP INT TERM && \
	tar -C $(BUILD)/dist --sort=name --owner=0 --group=0 --numeric-owner --mode=u=rwX,go=rX -czf $$partial $(archive) && \
	mv $$partial $(DIST)/$(archive).tar.gz

# The C library

library := libcollio-$(MPI).so
work    := $(BUILD)/$(MPI)
front   := cmd/libcollio/front
mpi_cc  := $(or $(MPICC),$(CC) $$(pkg-config --cflags $(package)))

# $(work) has the library under its plain name too, for -lcollio.
libcollio: $(BUILD)/$(library)
	@ln -sf ../$(library) $(work)/$(library)
	@ln -sf ../$(library) $(work)/libcollio.so

# Go knows best whether its archive is out of date.
$(work)/go.a: check-mpi
	CGO_ENABLED=1 CC='$(or $(MPICC),$(CC))' $(GO) build -trimpath -buildmode=c-archive -tags '$(strip $(go_tags))' \
		-o $(work)/next.a ./cmd/libcollio
	@cmp -s $(work)/next.a $@ || cp $(work)/next.a $@

$(work)/%.o: $(front)/%.c $(wildcard $(front)/*.h cmd/libcollio/*.h) $(work)/go.a Makefile
	$(mpi_cc) $(CFLAGS) -Wall -Wextra -fPIC -c -o $@ $<

# The sources in $(front) explain these edits: Go starts when we say (runtime.c),
# and MPI is found when it is first called (host.c). The last step is a rename, so
# that jobs which have the old library loaded keep it.
$(BUILD)/$(library): $(patsubst $(front)/%.c,$(work)/%.o,$(wildcard $(front)/*.c)) $(front)/exports.map
	$(OBJCOPY) --rename-section .init_array=collio_go_init --redefine-sym runtime.sigtable=collio_go_signals \
		--globalize-symbol collio_go_signals --redefine-sym pthread_create=collio_go_thread $(work)/go.a $(work)/edited.a
	$(CC) -nostdlib -r -o $(work)/all.o $(filter %.o,$^) -Wl,--whole-archive $(work)/edited.a -Wl,--no-whole-archive
	$(OBJCOPY) --wildcard --weaken-symbol='MPI*' --weaken-symbol='PMPI*' --weaken-symbol='ompi_*' $(work)/all.o
	$(CC) $(LDFLAGS) -shared -pthread -o $(work)/next.so $(work)/all.o -ldl -lm \
		-Wl,-soname,$(library),--version-script,$(front)/exports.map,-z,defs,-z,now,-z,nodelete,-z,noexecstack
	@rm $(work)/edited.a $(work)/all.o
	mv $(work)/next.so $@
