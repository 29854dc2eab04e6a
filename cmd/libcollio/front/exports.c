/* The exported names. Each jumps through a table, which the first call of any
 * of them fills: with our functions or, in the wrong MPI, with the host's. */
#include "front.h"

#include <dlfcn.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>

/* A handle is an int in one MPI and a pointer in the other, and in the wrong MPI
 * it must pass untouched. Every function here takes at most six integers or
 * pointers and returns one, which 64-bit Linux passes in whole registers, so
 * this one type forwards them all. */
typedef uintptr_t word;
typedef word entry(word, word, word, word, word, word);
_Static_assert(sizeof(word) == 8, "libcollio needs a 64-bit system");

#define INDEX(name) INDEX_##name,
enum { COLLIO_ENTRIES(INDEX) ENTRIES };

static entry *_Atomic targets[ENTRIES];

static word absent(word a, word b, word c, word d, word e, word f) {
    (void)a, (void)b, (void)c, (void)d, (void)e, (void)f;
    fputs("collio: the program called an MPI function that its MPI library does not have\n", stderr);
    return MPI_ERR_OTHER;
}

static entry *as_entry(void *function) { return function ? (entry *)function : absent; }

/* The launcher's word for it, since we may not be able to ask MPI. */
static int is_first_rank(void) {
    const char *names[] = {"OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        const char *rank = getenv(names[i]);
        if (rank) return atoi(rank) == 0;
    }
    return 1;
}

void collio_step_aside(const char *why) {
    if (is_first_rank()) fprintf(stderr, "collio: %s. Collio is NOT in use; the job runs on its own MPI-IO.\n", why);
#define USE_HOST(name) targets[INDEX_##name] = as_entry(collio_host.name);
    COLLIO_ENTRIES(USE_HOST)
}

static void bind(void) {
    void *host = collio_find_host();
    if (!host) {
        fputs("collio: the program calls MPI, but has loaded no MPI library\n", stderr);
        exit(1);
    }
#define FIND(name) collio_host.name = dlsym(host, "PMPI_" #name);
    COLLIO_ENTRIES(FIND)
    const char *unfit = collio_link_host(host);
    dlerror(); /* the program must not find the failures of our searches there */
    if (unfit) {
        collio_step_aside(unfit);
        return;
    }
#define USE_OURS(name) targets[INDEX_##name] = as_entry(collio_##name);
    COLLIO_ENTRIES(USE_OURS)
}

static entry *target(int index) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (!targets[index]) pthread_once(&once, bind);
    return targets[index];
}

/* Open MPI's Fortran bindings and profiling tools call the PMPI_ names. */
#define EXPORT(name) \
    entry profiled_##name __asm__("PMPI_" #name); \
    word profiled_##name(word a, word b, word c, word d, word e, word f) { \
        return target(INDEX_##name)(a, b, c, d, e, f); \
    } \
    entry public_##name __asm__("MPI_" #name) __attribute__((weak, alias("PMPI_" #name)));
COLLIO_ENTRIES(EXPORT)
