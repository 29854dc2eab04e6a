/* external32, and a representation that keeps each int as a negated long long. */
#include "check.h"

static int extent(MPI_Datatype type, MPI_Aint *size, void *state) {
    *size = type == MPI_INT ? sizeof(long long) : 1;
    return type == MPI_INT || type == MPI_BYTE ? MPI_SUCCESS : MPI_ERR_TYPE;
}

/* The ints of every type used here are evenly spaced. */
static int *element(void *buffer, MPI_Datatype type, MPI_Offset index) {
    MPI_Aint lb, spacing;
    MPI_Type_get_extent(type, &lb, &spacing);
    return (int *)((char *)buffer + index * spacing);
}

#if MPI_VERSION >= 4 && defined LARGE
typedef MPI_Count Count;
#define REGISTER MPI_Register_datarep_c
#else
typedef int Count;
#define REGISTER MPI_Register_datarep
#endif

static int widen(void *buffer, MPI_Datatype type, Count count, void *file, MPI_Offset position, void *state) {
    if (*(int *)state) return MPI_ERR_OTHER;
    for (Count i = 0; i < count; i++) ((long long *)file)[i] = -*element(buffer, type, position + i);
    return MPI_SUCCESS;
}

static int narrow(void *buffer, MPI_Datatype type, Count count, void *file, MPI_Offset position, void *state) {
    for (Count i = 0; i < count; i++) *element(buffer, type, position + i) = -((long long *)file)[i];
    return MPI_SUCCESS;
}

static void registered(void) {
    enum { N = 500 };
    static int broken, out[2 * N], in[N];
    OK(REGISTER("wide", narrow, widen, extent, &broken));
    FAILS(REGISTER("wide", narrow, widen, extent, &broken), MPI_ERR_DUP_DATAREP);
    FAILS(REGISTER("native", narrow, widen, extent, &broken), MPI_ERR_DUP_DATAREP);
    FAILS(REGISTER("other", narrow, widen, NULL, NULL), MPI_ERR_ARG);

    MPI_File f = open_file("wide", NEW_FILE);
    OK(MPI_File_set_view(f, 0, MPI_INT, MPI_INT, "wide", MPI_INFO_NULL));
    MPI_Aint size;
    OK(MPI_File_get_type_extent(f, MPI_INT, &size));
    EQUAL(size, sizeof(long long));
    FAILS(MPI_File_get_type_extent(f, MPI_FLOAT, &size), MPI_ERR_CONVERSION);

    MPI_Datatype spaced;
    MPI_Request request;
    MPI_Status status;
    for (int i = 0; i < N; i++) out[2 * i] = rank * N + i;
    MPI_Type_create_resized(MPI_INT, 0, 2 * sizeof(int), &spaced);
    MPI_Type_commit(&spaced);
    OK(MPI_File_iwrite_at_all(f, rank * N, out, N, spaced, &request));
    MPI_Type_free(&spaced);
    OK(MPI_Wait(&request, MPI_STATUS_IGNORE));
    OK(MPI_File_read_at_all(f, rank * N, in, N, MPI_INT, &status));
    EQUAL(count_of(&status, MPI_INT), N);
    for (int i = 0; i < N; i++) EQUAL(in[i], rank * N + i);

    broken = rank == 0;
    FAILS(MPI_File_write_at_all(f, rank * N, in, N, MPI_INT, &status), MPI_ERR_CONVERSION);
    OK(MPI_File_close(&f));
    long long *all = malloc(ranks * N * sizeof *all);
    EQUAL(slurp("wide", all, ranks * N * sizeof *all), ranks * N * sizeof *all);
    for (int i = 0; i < ranks * N; i++) EQUAL(all[i], -i);
    free(all);
}

static void external32(void) {
    struct record {
        int first;
        float second;
        long third;
    } out = {4, 2.0f, -2}, in = {0};
    const unsigned char want[] = {0, 0, 0, 4, 0x40, 0, 0, 0, 0xff, 0xff, 0xff, 0xfe};
    MPI_Datatype type;
    MPI_Type_create_struct(3, (int[]){1, 1, 1}, (MPI_Aint[]){0, 4, 8}, (MPI_Datatype[]){MPI_INT, MPI_FLOAT, MPI_LONG}, &type);
    MPI_Type_commit(&type);

    MPI_File f = open_file("portable", NEW_FILE);
    MPI_Status status;
    MPI_Aint size;
    OK(MPI_File_set_view(f, 0, MPI_BYTE, MPI_BYTE, "external32", MPI_INFO_NULL));
    OK(MPI_File_get_type_extent(f, MPI_LONG, &size));
    EQUAL(size, 4);
    OK(MPI_File_write_at_all(f, rank * sizeof want, &out, 1, type, &status));
    EQUAL(count_of(&status, type), 1);
    OK(MPI_File_read_at(f, rank * sizeof want, &in, 1, type, &status));
    CHECK(in.first == 4 && in.second == 2.0f && in.third == -2);
    OK(MPI_File_close(&f));
    MPI_Type_free(&type);

    unsigned char got[sizeof want];
    EQUAL(slurp("portable", got, sizeof got), sizeof got);
    CHECK(!memcmp(got, want, sizeof want));
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    find_place();
    registered();
    external32();
    return MPI_Finalize();
}
