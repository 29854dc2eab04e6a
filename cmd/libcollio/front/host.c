/* Finds the process's MPI library and links us to it.
 *
 * Naming an MPI library as a dependency would load it, constructors and all,
 * into every shell that inherits LD_PRELOAD, and ahead of the right one in a
 * program that uses another. So the Makefile names none, and makes our
 * references to MPI weak. The dynamic linker fills them in a program that is
 * linked with MPI. In one that loads it later, as Python does, they are still
 * null at the first call, and we fill them here as it would have. */
#include "front.h"

#include <dlfcn.h>
#include <link.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static const struct family {
    const char *name, *symbol, *make, *soname;
} families[] = {
    {"Open MPI", "ompi_mpi_comm_world", "openmpi", "libmpi.so.40"},
    {"MPICH", "MPIR_Dup_fn", "mpich", "libmpich.so.12"},
};
#ifdef OPEN_MPI
static const struct family *const ours = &families[0], *const other = &families[1];
#else
static const struct family *const ours = &families[1], *const other = &families[0];
#endif

/* Every MPI library defines this, and we do not. */
static const char landmark[] = "PMPI_Comm_rank";

static void *owner_of(void *symbol) {
    Dl_info info;
    return symbol && dladdr(symbol, &info) ? dlopen(info.dli_fname, RTLD_LAZY | RTLD_NOLOAD) : NULL;
}

struct nth_object {
    int skip;
    const char *name;
};

static int find_nth(struct dl_phdr_info *object, size_t size, void *state) {
    (void)size;
    struct nth_object *nth = state;
    nth->name = object->dlpi_name;
    return nth->skip-- == 0;
}

void *collio_find_host(void) {
    void *host = owner_of(dlsym(RTLD_DEFAULT, landmark));
    /* A library that was loaded with RTLD_LOCAL is found only through a handle. */
    for (int i = 1; !host; i++) {
        struct nth_object nth = {.skip = i};
        if (!dl_iterate_phdr(find_nth, &nth)) break;
        void *object = dlopen(nth.name, RTLD_LAZY | RTLD_NOLOAD);
        if (!object) continue;
        host = owner_of(dlsym(object, landmark));
        dlclose(object);
    }
    /* The linker drops MPI from a program that calls only what we define. */
    return host ? host : dlopen(ours->soname, RTLD_LAZY | RTLD_GLOBAL);
}

extern const ElfW(Ehdr) __ehdr_start __attribute__((visibility("hidden")));

static uintptr_t base(void) { return (uintptr_t)&__ehdr_start; }

static uintptr_t dynamic_value(ElfW(Sxword) tag) {
    for (const ElfW(Dyn) *d = _DYNAMIC; d->d_tag != DT_NULL; d++)
        if (d->d_tag == tag) return d->d_un.d_val;
    return 0;
}

/* Some dynamic linkers turn these offsets into addresses, and some do not. */
static const void *dynamic_table(ElfW(Sxword) tag) {
    uintptr_t value = dynamic_value(tag);
    return (const void *)(value < base() ? base() + value : value);
}

/* Changes the protection of what the dynamic linker made read-only after relocating it. */
static int protect_relocated(int protection) {
    const ElfW(Phdr) *segments = (const void *)(base() + __ehdr_start.e_phoff);
    uintptr_t page = -(uintptr_t)sysconf(_SC_PAGESIZE);
    for (int i = 0; i < __ehdr_start.e_phnum; i++) {
        if (segments[i].p_type != PT_GNU_RELRO) continue;
        uintptr_t start = base() + segments[i].p_vaddr, end = start + segments[i].p_memsz;
        return mprotect((void *)(start & page), (end & page) - (start & page), protection);
    }
    return 0;
}

static int is_mpi_name(const char *name) {
    return !strncmp(name, "MPI", 3) || !strncmp(name, "PMPI", 4) || !strncmp(name, "ompi_", 5);
}

/* Returns the first name that the host lacks. On amd64 and arm64, every dynamic
 * relocation against a function or variable is its address plus the addend. */
static const char *relocate(void *host, ElfW(Sxword) table, ElfW(Sxword) table_size) {
    const ElfW(Sym) *symbols = dynamic_table(DT_SYMTAB);
    const char *names = dynamic_table(DT_STRTAB);
    const ElfW(Rela) *r = dynamic_table(table), *end = r + dynamic_value(table_size) / sizeof *r;
    for (; r < end; r++) {
        const ElfW(Sym) *symbol = &symbols[ELF64_R_SYM(r->r_info)];
        const char *name = names + symbol->st_name;
        uintptr_t *place = (uintptr_t *)(base() + r->r_offset);
        if (symbol->st_shndx != SHN_UNDEF || !is_mpi_name(name) || *place != (uintptr_t)r->r_addend) continue;
        void *address = dlsym(host, name);
        if (!address) return name;
        *place += (uintptr_t)address;
    }
    return NULL;
}

const char *collio_link_host(void *host) {
    static char why[512];
    if (dlsym(host, other->symbol) && !dlsym(host, ours->symbol)) {
        snprintf(why, sizeof why,
                 "wrong MPI: this library was built for %s, but the program uses %s; "
                 "load libcollio-%s.so instead (make libcollio MPI=%s)",
                 ours->name, other->name, other->make, other->make);
        return why;
    }
    const char *missing = dlsym(host, ours->symbol) ? NULL : ours->symbol;
    if (!missing) {
        if (protect_relocated(PROT_READ | PROT_WRITE)) return "the system does not let this library link itself to MPI";
        missing = relocate(host, DT_RELA, DT_RELASZ);
        if (!missing) missing = relocate(host, DT_JMPREL, DT_PLTRELSZ);
        protect_relocated(PROT_READ);
    }
    if (!missing) return NULL;
    snprintf(why, sizeof why,
             "wrong MPI: this library was built for a version of %s with %s, which the program's MPI lacks; "
             "build it against that MPI",
             ours->name, missing);
    return why;
}
