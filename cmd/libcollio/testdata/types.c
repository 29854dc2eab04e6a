/* Uses datatypes of every kind as buffers and as views. The right answers come
 * from the host's MPI_Pack and MPI_Unpack. */
#include "check.h"

#include <dlfcn.h>
#include <stdint.h>
#include <sys/resource.h>

enum { ROOM = 1 << 17, MIDDLE = ROOM / 2, COUNT = 3 };
static unsigned char source[ROOM], packed[ROOM], got[ROOM], want[ROOM];
static MPI_File file;
static char name[32];

static uint64_t seed;
static int pick(int n) { return (seed = seed * 6364136223846793005u + 1442695040888963407u) % 4294967291u % n; }

static int pack(const void *from, int count, MPI_Datatype type) {
    int size = 0;
    MPI_Pack(from, count, type, packed, ROOM, &size, MPI_COMM_SELF);
    return size;
}

static void as_buffer(MPI_Datatype type) {
    MPI_Status status;
    int size = pack(source + MIDDLE, COUNT, type), at = 0;
    OK(MPI_File_write_at(file, 0, source + MIDDLE, COUNT, type, &status));
    if (size) EQUAL(count_of(&status, type), COUNT);
    EQUAL(slurp(name, got, size), size);
    CHECK(!memcmp(got, packed, size));

    memset(got, 0xee, ROOM);
    memset(want, 0xee, ROOM);
    MPI_Unpack(packed, size, &at, want + MIDDLE, COUNT, type, MPI_COMM_SELF);
    OK(MPI_File_read_at_all(file, 0, got + MIDDLE, COUNT, type, &status));
    CHECK(!memcmp(got, want, ROOM));
}

/* The view is given the type that MPI_File_get_view returned after the first was freed. */
static void as_view(MPI_Datatype *type) {
    int size = pack(source, COUNT, *type);
    MPI_Datatype etype, again;
    MPI_Offset displacement;
    char datarep[MPI_MAX_DATAREP_STRING];
    OK(MPI_File_write_at(file, 0, source, MIDDLE, MPI_BYTE, MPI_STATUS_IGNORE));
    OK(MPI_File_set_view(file, 0, MPI_BYTE, *type, "native", MPI_INFO_NULL));
    MPI_Type_free(type);
    OK(MPI_File_get_view(file, &displacement, &etype, &again, datarep));
    CHECK(etype == MPI_BYTE);
    for (int pass = 0; pass < 2; pass++) {
        memset(got, 0, size);
        OK(MPI_File_read_all(file, got, size, MPI_BYTE, MPI_STATUS_IGNORE));
        CHECK(!memcmp(got, packed, size));
        OK(MPI_File_set_view(file, 0, MPI_BYTE, pass ? MPI_BYTE : again, "native", MPI_INFO_NULL));
    }
    MPI_Type_free(&again);
}

static MPI_Datatype made;
#define TRY(view, call) (context = #call, call, try_made(view))
static void try_made(int view) {
    MPI_Type_commit(&made);
    as_buffer(made);
    if (view) as_view(&made);
    else MPI_Type_free(&made);
}

static void predefined(void) {
    const MPI_Datatype all[] = {
        MPI_BYTE, MPI_PACKED, MPI_CHAR, MPI_SIGNED_CHAR, MPI_UNSIGNED_CHAR, MPI_WCHAR, MPI_SHORT, MPI_UNSIGNED_SHORT,
        MPI_INT, MPI_UNSIGNED, MPI_LONG, MPI_UNSIGNED_LONG, MPI_LONG_LONG, MPI_UNSIGNED_LONG_LONG, MPI_FLOAT, MPI_DOUBLE,
        MPI_LONG_DOUBLE, MPI_INT8_T, MPI_INT16_T, MPI_INT32_T, MPI_INT64_T, MPI_UINT8_T, MPI_UINT16_T, MPI_UINT32_T,
        MPI_UINT64_T, MPI_C_BOOL, MPI_C_COMPLEX, MPI_C_DOUBLE_COMPLEX, MPI_C_LONG_DOUBLE_COMPLEX, MPI_CXX_BOOL,
        MPI_CXX_FLOAT_COMPLEX, MPI_CXX_DOUBLE_COMPLEX, MPI_CXX_LONG_DOUBLE_COMPLEX, MPI_AINT, MPI_OFFSET, MPI_COUNT,
        MPI_FLOAT_INT, MPI_DOUBLE_INT, MPI_LONG_INT, MPI_SHORT_INT, MPI_LONG_DOUBLE_INT, MPI_2INT, MPI_2INTEGER, MPI_2REAL,
        MPI_2DOUBLE_PRECISION, MPI_CHARACTER, MPI_LOGICAL, MPI_INTEGER, MPI_REAL, MPI_DOUBLE_PRECISION, MPI_COMPLEX,
        MPI_DOUBLE_COMPLEX, MPI_INTEGER1, MPI_INTEGER2, MPI_INTEGER4, MPI_INTEGER8, MPI_REAL4, MPI_REAL8, MPI_REAL16,
        MPI_COMPLEX8, MPI_COMPLEX16, MPI_COMPLEX32,
#ifdef OPEN_MPI
        MPI_LOGICAL1, MPI_LOGICAL2, MPI_LOGICAL4, MPI_LOGICAL8, MPI_2COMPLEX, MPI_2DOUBLE_COMPLEX,
#endif
    };
    MPI_Type_set_name(MPI_FLOAT, "renamed");
    for (int i = 0; i < LENGTH(all); i++) {
        static char label[MPI_MAX_OBJECT_NAME];
        int length, size;
        MPI_Type_get_name(all[i], label, &length);
        context = label;
        MPI_Type_size(all[i], &size);
        /* MPICH packs only the ten bytes that count of each long double. */
        if (size < 16 || !(strstr(label, "LONG_DOUBLE") || strstr(label, "REAL16") || strstr(label, "COMPLEX32"))) {
            as_buffer(all[i]);
            continue;
        }
        OK(MPI_File_write_at(file, 0, source, 1, all[i], MPI_STATUS_IGNORE));
        EQUAL(slurp(name, got, size), size);
        CHECK(!memcmp(got, source, size));
    }

    MPI_Datatype kinds[3];
    context = "Fortran kinds";
    MPI_Type_create_f90_integer(9, &kinds[0]);
    MPI_Type_create_f90_real(12, MPI_UNDEFINED, &kinds[1]);
    MPI_Type_create_f90_complex(6, 30, &kinds[2]);
    for (int i = 0; i < LENGTH(kinds); i++) {
        as_buffer(kinds[i]);
        TRY(1, MPI_Type_vector(3, 1, 2, kinds[i], &made));
    }
}

#define COMBINERS(S, Int, Address) \
    do { \
        Int lens[] = {2, 0, 3}, at[] = {1, 4, 6}, backwards[] = {9, 4, -5}; \
        Address bytes[] = {8, 40, 64}, below[] = {-96, 0, -48}; \
        Int sizes[] = {6, 5, 7}, part[] = {2, 3, 4}, starts[] = {3, 1, 2}; \
        MPI_Datatype mixed[] = {MPI_DOUBLE, MPI_INT, MPI_CHAR}; \
        TRY(1, MPI_Type_contiguous##S(7, MPI_SHORT_INT, &made)); \
        TRY(0, MPI_Type_contiguous##S(0, MPI_INT, &made)); \
        TRY(1, MPI_Type_vector##S(4, 2, 5, MPI_INT, &made)); \
        TRY(0, MPI_Type_vector##S(4, 2, -5, MPI_INT, &made)); \
        TRY(1, MPI_Type_create_hvector##S(4, 2, 21, MPI_DOUBLE, &made)); \
        TRY(1, MPI_Type_indexed##S(3, lens, at, MPI_INT, &made)); \
        TRY(0, MPI_Type_indexed##S(3, lens, backwards, MPI_INT, &made)); \
        TRY(1, MPI_Type_create_hindexed##S(3, lens, bytes, MPI_DOUBLE, &made)); \
        TRY(0, MPI_Type_create_hindexed##S(3, lens, below, MPI_DOUBLE, &made)); \
        TRY(1, MPI_Type_create_indexed_block##S(3, 2, at, MPI_FLOAT, &made)); \
        TRY(1, MPI_Type_create_hindexed_block##S(3, 2, bytes, MPI_FLOAT, &made)); \
        TRY(1, MPI_Type_create_struct##S(3, lens, bytes, mixed, &made)); \
        TRY(1, MPI_Type_create_resized##S(MPI_INT, 0, 12, &made)); \
        TRY(0, MPI_Type_create_resized##S(MPI_INT, -8, 12, &made)); \
        TRY(0, MPI_Type_create_resized##S(MPI_INT, 0, -12, &made)); \
        TRY(1, MPI_Type_create_subarray##S(3, sizes, part, starts, MPI_ORDER_C, MPI_INT, &made)); \
        TRY(1, MPI_Type_create_subarray##S(3, sizes, part, starts, MPI_ORDER_FORTRAN, MPI_DOUBLE, &made)); \
        int spreads[] = {MPI_DISTRIBUTE_CYCLIC, MPI_DISTRIBUTE_NONE, MPI_DISTRIBUTE_BLOCK}, grid[] = {2, 1, 3}; \
        int blocks[] = {2, MPI_DISTRIBUTE_DFLT_DARG, MPI_DISTRIBUTE_DFLT_DARG}; \
        for (int r = 0; r < 6; r++) { \
            int order = r % 2 ? MPI_ORDER_C : MPI_ORDER_FORTRAN; \
            TRY(1, MPI_Type_create_darray##S(6, r, 3, sizes, spreads, blocks, grid, order, MPI_INT, &made)); \
        } \
    } while (0)

/* A random type whose items never overlap, made of parts that are freed at once. */
static MPI_Datatype random_type(int depth) {
    const MPI_Datatype leaves[] = {MPI_CHAR, MPI_SHORT, MPI_INT, MPI_DOUBLE, MPI_DOUBLE_INT};
    MPI_Datatype type, parts[2];
    if (depth == 0) {
        MPI_Type_dup(leaves[pick(LENGTH(leaves))], &type);
        return type;
    }
    MPI_Aint lb[2], extent[2];
    for (int i = 0; i < 2; i++) {
        parts[i] = random_type(depth - 1);
        MPI_Type_get_extent(parts[i], &lb[i], &extent[i]);
    }
    int lens[] = {1 + pick(2), 1 + pick(2)}, at[] = {pick(2), 3 + pick(2)}, sizes[] = {3, 3};
    MPI_Aint bytes[] = {pick(9) - lb[0], 8 + 2 * extent[0] + pick(9) - lb[1]};
    switch (pick(6)) {
    case 0: MPI_Type_vector(2, lens[0], 2 + pick(2), parts[0], &type); break;
    case 1: MPI_Type_create_hvector(2, 1, extent[0] + pick(7), parts[0], &type); break;
    case 2: MPI_Type_indexed(2, lens, at, parts[0], &type); break;
    case 3: MPI_Type_create_subarray(2, sizes, lens, (int[]){pick(2), pick(2)}, MPI_ORDER_C, parts[0], &type); break;
    case 4: MPI_Type_create_resized(parts[0], lb[0] - pick(9), extent[0] + 8 + pick(9), &type); break;
    default: MPI_Type_create_struct(2, lens, bytes, parts, &type);
    }
    MPI_Type_free(&parts[0]);
    MPI_Type_free(&parts[1]);
    return type;
}

static void absolute_addresses(void) {
    static double global = 2.5;
    int local[2] = {7, 8}, *heap = malloc(sizeof *heap), lens[] = {1, 2, 1};
    *heap = 9;
    MPI_Aint addresses[3];
    MPI_Get_address(&global, &addresses[0]);
    MPI_Get_address(local, &addresses[1]);
    MPI_Get_address(heap, &addresses[2]);
    context = "MPI_BOTTOM";
    MPI_Type_create_struct(3, lens, addresses, (MPI_Datatype[]){MPI_DOUBLE, MPI_INT, MPI_INT}, &made);
    MPI_Type_commit(&made);
    OK(MPI_File_write_at_all(file, 0, MPI_BOTTOM, 1, made, MPI_STATUS_IGNORE));
    global = local[0] = local[1] = *heap = 0;

    MPI_Request request;
    OK(MPI_File_iread_at(file, 0, MPI_BOTTOM, 1, made, &request));
    MPI_Type_free(&made);
    OK(MPI_Wait(&request, MPI_STATUS_IGNORE));
    CHECK(global == 2.5 && local[0] == 7 && local[1] == 8 && *heap == 9);
    free(heap);
}

static void short_reads(void) {
    MPI_Status status;
    int elements, cancelled;
    context = "end of file";
    OK(MPI_File_set_size(file, 5 * sizeof(int)));
    MPI_Type_vector(2, 1, 2, MPI_INT, &made);
    MPI_Type_commit(&made);
    OK(MPI_File_read_at(file, 0, got, 4, made, &status));
    EQUAL(count_of(&status, made), MPI_UNDEFINED);
    MPI_Get_elements(&status, made, &elements);
    EQUAL(elements, 5);
    MPI_Test_cancelled(&status, &cancelled);
    CHECK(!cancelled);
    OK(MPI_File_read_at_all(file, 4, got, 4, made, &status));
    EQUAL(count_of(&status, made), 2);
    OK(MPI_File_read_at(file, 400, got, 4, made, &status));
    EQUAL(count_of(&status, made), 0);
    MPI_Type_free(&made);
}

/* Stands between Collio and the host, to count how often a type is asked about. */
static int questions;
int PMPI_Type_size_x(MPI_Datatype type, MPI_Count *size) {
    questions++;
    return ((__typeof__(PMPI_Type_size_x) *)dlsym(RTLD_NEXT, "PMPI_Type_size_x"))(type, size);
}

static long peak_kib(void) {
    struct rusage use;
    getrusage(RUSAGE_SELF, &use);
    return use.ru_maxrss;
}

/* Each type is decoded once, and forgotten when freed: together they would take 100 MiB. */
static void cached(void) {
    enum { BLOCKS = 50000, TYPES = 250 };
    static int at[BLOCKS];
    for (int i = 0; i < BLOCKS; i++) at[i] = 4 * i + pick(3);
    context = "cache";
    long before = peak_kib();
    for (int i = 0; i < TYPES; i++) {
        MPI_Type_create_indexed_block(BLOCKS, 1, at, MPI_INT, &made);
        MPI_Type_commit(&made);
        questions = 0;
        for (int use = 0; use < 3; use++) OK(MPI_File_write_at(file, 0, source, 0, made, MPI_STATUS_IGNORE));
        EQUAL(questions, 1);
        MPI_Type_free(&made);
    }
    CHECK(peak_kib() - before < 50 << 10);
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    find_place();
    seed = 1 + rank;
    for (int i = 0; i < ROOM; i++) source[i] = pick(256);
    snprintf(name, sizeof name, "types.%d", rank);
    OK(MPI_File_open(MPI_COMM_SELF, name, NEW_FILE, MPI_INFO_NULL, &file));

    predefined();
    COMBINERS(, int, MPI_Aint);
#if MPI_VERSION >= 4
    COMBINERS(_c, MPI_Count, MPI_Count);
#endif
#ifdef MPICH /* Open MPI has dropped MPI-1's markers */
    MPI_Datatype marked[] = {MPI_LB, MPI_INT, MPI_UB};
    TRY(1, MPI_Type_create_struct(3, (int[]){1, 2, 1}, (MPI_Aint[]){0, 8, 40}, marked, &made));
#endif
    for (int i = 0; i < 300; i++) TRY(0, made = random_type(1 + i % 3));
    absolute_addresses();
    short_reads();
    cached();

    OK(MPI_File_close(&file));
    return MPI_Finalize();
}
