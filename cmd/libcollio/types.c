//go:build mpi

/* What decoding a datatype needs from the host, in one form for every MPI. */
#include <stdatomic.h>

#include "collio.h"

/* Types are known by handle, since a program may rename them. */
struct collio_named collio_type_named(MPI_Datatype type) {
#define PAIR(pair, first, second) \
    if (type == pair) return (struct collio_named){#pair, 1, first, second};
#define BASIC(basic) \
    if (type == basic) return (struct collio_named){.name = #basic};
    BASIC(MPI_BYTE) BASIC(MPI_PACKED) BASIC(MPI_CHAR) BASIC(MPI_WCHAR) BASIC(MPI_C_BOOL) BASIC(MPI_CXX_BOOL)
    BASIC(MPI_SIGNED_CHAR) BASIC(MPI_SHORT) BASIC(MPI_INT) BASIC(MPI_LONG) BASIC(MPI_LONG_LONG_INT)
    BASIC(MPI_UNSIGNED_CHAR) BASIC(MPI_UNSIGNED_SHORT) BASIC(MPI_UNSIGNED) BASIC(MPI_UNSIGNED_LONG)
    BASIC(MPI_UNSIGNED_LONG_LONG) BASIC(MPI_AINT) BASIC(MPI_OFFSET) BASIC(MPI_COUNT)
    BASIC(MPI_INT8_T) BASIC(MPI_INT16_T) BASIC(MPI_INT32_T) BASIC(MPI_INT64_T)
    BASIC(MPI_UINT8_T) BASIC(MPI_UINT16_T) BASIC(MPI_UINT32_T) BASIC(MPI_UINT64_T)
    BASIC(MPI_FLOAT) BASIC(MPI_DOUBLE) BASIC(MPI_LONG_DOUBLE)
    BASIC(MPI_C_FLOAT_COMPLEX) BASIC(MPI_C_DOUBLE_COMPLEX) BASIC(MPI_C_LONG_DOUBLE_COMPLEX)
    BASIC(MPI_CXX_FLOAT_COMPLEX) BASIC(MPI_CXX_DOUBLE_COMPLEX) BASIC(MPI_CXX_LONG_DOUBLE_COMPLEX)
    BASIC(MPI_CHARACTER) BASIC(MPI_LOGICAL) BASIC(MPI_INTEGER) BASIC(MPI_REAL) BASIC(MPI_DOUBLE_PRECISION)
    BASIC(MPI_COMPLEX) BASIC(MPI_DOUBLE_COMPLEX)
    PAIR(MPI_FLOAT_INT, MPI_FLOAT, MPI_INT) PAIR(MPI_DOUBLE_INT, MPI_DOUBLE, MPI_INT)
    PAIR(MPI_LONG_INT, MPI_LONG, MPI_INT) PAIR(MPI_SHORT_INT, MPI_SHORT, MPI_INT)
    PAIR(MPI_LONG_DOUBLE_INT, MPI_LONG_DOUBLE, MPI_INT) PAIR(MPI_2INT, MPI_INT, MPI_INT)
    PAIR(MPI_2INTEGER, MPI_INTEGER, MPI_INTEGER) PAIR(MPI_2REAL, MPI_REAL, MPI_REAL)
    PAIR(MPI_2DOUBLE_PRECISION, MPI_DOUBLE_PRECISION, MPI_DOUBLE_PRECISION)
#ifdef MPI_2COMPLEX
    PAIR(MPI_2COMPLEX, MPI_COMPLEX, MPI_COMPLEX) PAIR(MPI_2DOUBLE_COMPLEX, MPI_DOUBLE_COMPLEX, MPI_DOUBLE_COMPLEX)
#endif
    return (struct collio_named){0};
}

struct collio_envelope collio_type_envelope(MPI_Datatype type) {
    struct collio_envelope e = {0};
#if MPI_VERSION >= 4
    PMPI_Type_get_envelope_c(type, &e.ints, &e.addresses, &e.counts, &e.types, &e.combiner);
#else
    int ints = 0, addresses = 0, types = 0;
    PMPI_Type_get_envelope(type, &ints, &addresses, &types, &e.combiner);
    e.ints = ints, e.addresses = addresses, e.types = types;
#endif
#ifdef MPICH
    /* MPI-1's Fortran constructors have the contents of their successors. */
    if (e.combiner == MPI_COMBINER_HVECTOR_INTEGER) e.combiner = MPI_COMBINER_HVECTOR;
    if (e.combiner == MPI_COMBINER_HINDEXED_INTEGER) e.combiner = MPI_COMBINER_HINDEXED;
    if (e.combiner == MPI_COMBINER_STRUCT_INTEGER) e.combiner = MPI_COMBINER_STRUCT;
#endif
    return e;
}

void collio_type_contents(MPI_Datatype type, struct collio_envelope e, int *ints, MPI_Aint *addresses,
                          MPI_Count *counts, MPI_Datatype *types) {
#if MPI_VERSION >= 4
    PMPI_Type_get_contents_c(type, e.ints, e.addresses, e.counts, e.types, ints, addresses, counts, types);
#else
    (void)counts;
    PMPI_Type_get_contents(type, e.ints, e.addresses, e.types, ints, addresses, types);
#endif
}

/* The attribute that names a type's decoded form. */
struct note {
    uintptr_t id;
    struct note *next;
};
static int keyval = MPI_KEYVAL_INVALID;
static _Atomic(struct note *) forgotten;

/* The host calls this from anywhere, holding its locks, and even in
 * MPI_Finalize, so it does not enter Go: the note waits to be collected. */
static int forget(MPI_Datatype type, int key, void *value, void *state) {
    (void)type, (void)key, (void)state;
    struct note *note = value;
    note->next = forgotten;
    while (!atomic_compare_exchange_weak(&forgotten, &note->next, note)) {}
    return MPI_SUCCESS;
}

static int copy_nothing(MPI_Datatype type, int key, void *state, void *value, void *copy, int *copied) {
    (void)type, (void)key, (void)state, (void)value, (void)copy;
    *copied = 0;
    return MPI_SUCCESS;
}

void collio_types_start(void) { PMPI_Type_create_keyval(copy_nothing, forget, &keyval, NULL); }

void collio_type_remember(MPI_Datatype type, uintptr_t id) {
    struct note *note = malloc(sizeof *note);
    if (!note) return; /* the type is decoded again next time */
    note->id = id;
    PMPI_Type_set_attr(type, keyval, note);
}

uintptr_t collio_type_recall(MPI_Datatype type) {
    struct note *note;
    int found = 0;
    PMPI_Type_get_attr(type, keyval, &note, &found);
    return found ? note->id : 0;
}

uintptr_t collio_type_forgotten(void) {
    struct note *note = forgotten;
    while (note && !atomic_compare_exchange_weak(&forgotten, &note, note->next)) {}
    uintptr_t id = note ? note->id : 0;
    free(note);
    return id;
}
