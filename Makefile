# build       build/collio, the command
# libcollio   build/libcollio-$(MPI).so, MPI-IO for existing programs; MPI is openmpi or mpich.
#             pkg-config finds it, unless MPICC names its C compiler
# test        the tests that need only Go; TAGS='mpi clients' adds those that need MPI and its clients
# lint        gofmt, go vet and the other linters, by golangci-lint
# clean       removes what the others made

GO      ?= go
OBJCOPY ?= objcopy
MPI     := openmpi
MPICC   :=
BUILD   := build
TAGS    :=
CFLAGS  ?= -O2 -g

.PHONY: build libcollio test lint clean FORCE
.DELETE_ON_ERROR:

build:
	$(GO) build -trimpath -o $(BUILD)/collio ./cmd/collio

test:
	$(GO) test -tags '$(TAGS)' ./...

lint:
	golangci-lint run --build-tags '$(TAGS)' ./...

clean:
	rm -rf $(BUILD) dist

library := libcollio-$(MPI).so
work    := $(BUILD)/$(MPI)
front   := cmd/libcollio/front
go_tags := mpi $(filter mpich,$(MPI)) $(if $(MPICC),mpicc)
package := $(if $(filter mpich,$(MPI)),mpich,ompi-c)
mpi_cc  := $(or $(MPICC),$(CC) $$(pkg-config --cflags $(package)))

# $(work) has the library under its plain name too, for -lcollio.
libcollio: $(BUILD)/$(library)
	@ln -sf ../$(library) $(work)/$(library)
	@ln -sf ../$(library) $(work)/libcollio.so

# Go knows best whether its archive is out of date.
$(work)/go.a: FORCE
	$(if $(filter openmpi mpich,$(MPI)),,$(error MPI is "$(MPI)"; it must be openmpi or mpich))
	@test -n '$(MPICC)' || pkg-config --exists $(package) || \
		{ echo "pkg-config cannot find $(package): install lib$(MPI)-dev, or name its compiler with MPICC=" >&2; exit 1; }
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
