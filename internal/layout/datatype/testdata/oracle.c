/* Answers questions about datatypes with a real MPI, one line for each.
 *
 *   basic NAME                        defines the next type; the answer is its
 *   OP PARTS NARGS LIST...            size, lb, extent, true lb and true extent
 *   pack TYPE COUNT ORIGIN BYTES      the answer is "=" and the packed bytes
 *   external TYPE COUNT ORIGIN BYTES  the same in external32
 *   quad BYTES                        "=" and the compiler's long double for a __float128
 *   reset                             frees every type; the answer is "ok"
 *
 * A list is a length and that many numbers; PARTS is a list of types, which are
 * numbered from 0. OP and its lists are those of typetest.Recipe. BYTES is a
 * length and hex. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_TYPES = 1024, MAX_LIST = 16, MAX_ARGS = 5 };

typedef struct {
    int n, ints[MAX_LIST];
    MPI_Aint aints[MAX_LIST];
} List;

static MPI_Datatype types[MAX_TYPES];
static int derived[MAX_TYPES], defined;

static void need(int ok, const char *what) {
    if (ok) return;
    fprintf(stderr, "oracle: %s\n", what);
    exit(1);
}

static long number(void) {
    long v;
    need(scanf("%ld", &v) == 1, "expected a number");
    return v;
}

static List list(void) {
    List l = {.n = number()};
    need(l.n <= MAX_LIST, "list too long");
    for (int i = 0; i < l.n; i++) l.ints[i] = l.aints[i] = number();
    return l;
}

static unsigned char *bytes(void) {
    long n = number();
    unsigned char *b = malloc(n + 1);
    for (long i = 0; i < n; i++) need(scanf("%2hhx", &b[i]) == 1, "expected hex");
    return b;
}

static void print(const void *b, long n) {
    putchar('=');
    for (long i = 0; i < n; i++) printf("%02x", ((const unsigned char *)b)[i]);
    putchar('\n');
}

static MPI_Datatype basic(void) {
    char name[64];
    need(scanf("%63s", name) == 1, "expected a name");
#define T(t) if (!strcmp(name, #t)) return t;
    T(MPI_BYTE) T(MPI_PACKED) T(MPI_CHAR) T(MPI_WCHAR) T(MPI_SIGNED_CHAR) T(MPI_UNSIGNED_CHAR) T(MPI_C_BOOL)
    T(MPI_SHORT) T(MPI_INT) T(MPI_LONG) T(MPI_LONG_LONG) T(MPI_AINT) T(MPI_OFFSET) T(MPI_COUNT)
    T(MPI_UNSIGNED_SHORT) T(MPI_UNSIGNED) T(MPI_UNSIGNED_LONG) T(MPI_UNSIGNED_LONG_LONG)
    T(MPI_INT8_T) T(MPI_INT16_T) T(MPI_INT32_T) T(MPI_INT64_T)
    T(MPI_UINT8_T) T(MPI_UINT16_T) T(MPI_UINT32_T) T(MPI_UINT64_T)
    T(MPI_FLOAT) T(MPI_DOUBLE) T(MPI_LONG_DOUBLE)
    T(MPI_C_FLOAT_COMPLEX) T(MPI_C_DOUBLE_COMPLEX) T(MPI_C_LONG_DOUBLE_COMPLEX)
    T(MPI_CHARACTER) T(MPI_LOGICAL) T(MPI_INTEGER) T(MPI_REAL) T(MPI_DOUBLE_PRECISION) T(MPI_COMPLEX) T(MPI_DOUBLE_COMPLEX)
    T(MPI_INTEGER1) T(MPI_INTEGER2) T(MPI_INTEGER4) T(MPI_INTEGER8) T(MPI_REAL4) T(MPI_REAL8) T(MPI_COMPLEX8) T(MPI_COMPLEX16)
    T(MPI_FLOAT_INT) T(MPI_DOUBLE_INT) T(MPI_LONG_INT) T(MPI_SHORT_INT) T(MPI_2INT) T(MPI_LONG_DOUBLE_INT)
    need(0, name);
    return MPI_DATATYPE_NULL;
}

static MPI_Datatype darray(List *a, int order, MPI_Datatype old) {
    const int spreads[] = {MPI_DISTRIBUTE_NONE, MPI_DISTRIBUTE_BLOCK, MPI_DISTRIBUTE_CYCLIC};
    int ranks = 1;
    for (int i = 0; i < a[1].n; i++) {
        a[2].ints[i] = spreads[a[2].ints[i]];
        if (a[3].ints[i] == 0) a[3].ints[i] = MPI_DISTRIBUTE_DFLT_DARG;
        ranks *= a[4].ints[i];
    }
    MPI_Datatype t;
    MPI_Type_create_darray(ranks, a[0].ints[1], a[1].n, a[1].ints, a[2].ints, a[3].ints, a[4].ints, order, old, &t);
    return t;
}

static MPI_Datatype construct(const char *op) {
    List ids = list(), a[MAX_ARGS] = {0};
    MPI_Datatype parts[MAX_LIST], t = MPI_DATATYPE_NULL;
    for (int i = 0; i < ids.n; i++) parts[i] = types[ids.ints[i]];
    long args = number();
    need(args <= MAX_ARGS, "too many arguments");
    for (int i = 0; i < args; i++) a[i] = list();
    int *v = a[0].ints, order = v[0] ? MPI_ORDER_FORTRAN : MPI_ORDER_C;
#define IS(name) (!strcmp(op, name))
    if (IS("contiguous")) MPI_Type_contiguous(v[0], *parts, &t);
    if (IS("vector")) MPI_Type_vector(v[0], v[1], v[2], *parts, &t);
    if (IS("hvector")) MPI_Type_create_hvector(v[0], v[1], v[2], *parts, &t);
    if (IS("indexed")) MPI_Type_indexed(a[1].n, v, a[1].ints, *parts, &t);
    if (IS("hindexed")) MPI_Type_create_hindexed(a[1].n, v, a[1].aints, *parts, &t);
    if (IS("indexed_block")) MPI_Type_create_indexed_block(a[1].n, v[0], a[1].ints, *parts, &t);
    if (IS("hindexed_block")) MPI_Type_create_hindexed_block(a[1].n, v[0], a[1].aints, *parts, &t);
    if (IS("struct")) MPI_Type_create_struct(a[1].n, v, a[1].aints, parts, &t);
    if (IS("resized")) MPI_Type_create_resized(*parts, v[0], v[1], &t);
    if (IS("subarray")) MPI_Type_create_subarray(a[1].n, a[1].ints, a[2].ints, a[3].ints, order, *parts, &t);
    if (IS("darray")) t = darray(a, order, *parts);
    if (IS("dup")) MPI_Type_dup(*parts, &t);
    need(t != MPI_DATATYPE_NULL, op);
    MPI_Type_commit(&t);
    return t;
}

static void define(MPI_Datatype t, int is_derived) {
    need(defined < MAX_TYPES, "too many types");
    derived[defined] = is_derived;
    types[defined++] = t;
    MPI_Count size, lb, extent, true_lb, true_extent;
    MPI_Type_size_x(t, &size);
    MPI_Type_get_extent_x(t, &lb, &extent);
    MPI_Type_get_true_extent_x(t, &true_lb, &true_extent);
    printf("%ld %ld %ld %ld %ld\n", (long)size, (long)lb, (long)extent, (long)true_lb, (long)true_extent);
}

static void pack(int external) {
    MPI_Datatype t = types[number()];
    int count = number(), size, position = 0;
    long origin = number();
    unsigned char *in = bytes();
    MPI_Type_size(t, &size);
    unsigned char *out = calloc(count, size);
    MPI_Aint external_position = 0;
    if (external) MPI_Pack_external("external32", in + origin, count, t, out, count * size, &external_position);
    else MPI_Pack(in + origin, count, t, out, count * size, &position, MPI_COMM_SELF);
    print(out, external ? external_position : position);
    free(in);
    free(out);
}

static void quad(void) {
    unsigned char *in = bytes();
#ifdef __x86_64__
    __float128 wide;
    memcpy(&wide, in, sizeof wide);
    long double narrow = wide;
    print(&narrow, 10);
#else
    print(in, 16);
#endif
    free(in);
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    for (char op[32]; scanf("%31s", op) == 1; fflush(stdout)) {
        if (IS("basic")) define(basic(), 0);
        else if (IS("pack") || IS("external")) pack(IS("external"));
        else if (IS("quad")) quad();
        else if (IS("reset")) {
            while (defined > 0)
                if (derived[--defined]) MPI_Type_free(&types[defined]);
            puts("ok");
        } else define(construct(op), 1);
    }
    return MPI_Finalize();
}
