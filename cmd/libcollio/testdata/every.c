/* Calls every MPI-IO function in ways that any correct library accepts, so that
 * the files it leaves can be compared with the host's. With -DLARGE it calls
 * MPI 4's large-count forms. */
#include "check.h"

#ifdef LARGE
#define F(name) MPI_File_##name##_c
typedef MPI_Count Extent;
#else
#define F(name) MPI_File_##name
typedef MPI_Aint Extent;
#endif

enum { N = 1000 };
static int out[N], in[N];
static MPI_Status status;
static MPI_Request request;

static void fill(int step) {
    for (int i = 0; i < N; i++) out[i] = step * 1000000 + rank * N + i, in[i] = -1;
}

/* Step k writes the k-th N ints of the rank's view, or reads them back. */
#define WROTE(...) (fill(step++), __VA_ARGS__, EQUAL(count_of(&status, MPI_INT), N))
#define READ(...) (WROTE(__VA_ARGS__), CHECK(!memcmp(in, out, sizeof in)))
#define WAITED(call) OK(call), OK(MPI_Wait(&request, &status))
#define AT ((step - 1) * N)

static void set_cyclic_view(MPI_File file) {
    MPI_Datatype block, tile;
    MPI_Type_contiguous(5, MPI_INT, &block);
    MPI_Type_create_resized(block, 0, 20 * ranks, &tile);
    MPI_Type_commit(&tile);
    OK(MPI_File_set_view(file, 20 * rank, MPI_INT, tile, "native", MPI_INFO_NULL));
    MPI_Type_free(&tile);
    MPI_Type_free(&block);
}

static void private_positions(void) {
    MPI_File f = open_file("positions", NEW_FILE);
    set_cyclic_view(f);
    int step = 0;
    WROTE(OK(F(write)(f, out, N, MPI_INT, &status)));
    WROTE(OK(F(write_all)(f, out, N, MPI_INT, &status)));
    WROTE(WAITED(F(iwrite)(f, out, N, MPI_INT, &request)));
    WROTE(WAITED(F(iwrite_all)(f, out, N, MPI_INT, &request)));
    WROTE(OK(F(write_all_begin)(f, out, N, MPI_INT)), OK(MPI_File_write_all_end(f, out, &status)));
    WROTE(OK(F(write_at)(f, AT, out, N, MPI_INT, &status)));
    WROTE(OK(F(write_at_all)(f, AT, out, N, MPI_INT, &status)));
    WROTE(WAITED(F(iwrite_at)(f, AT, out, N, MPI_INT, &request)));
    WROTE(WAITED(F(iwrite_at_all)(f, AT, out, N, MPI_INT, &request)));
    WROTE(OK(F(write_at_all_begin)(f, AT, out, N, MPI_INT)), OK(MPI_File_write_at_all_end(f, out, &status)));
    settle(f);

    MPI_Offset offset;
    OK(MPI_File_get_position(f, &offset));
    EQUAL(offset, 5 * N);
    OK(MPI_File_get_byte_offset(f, 7, &offset));
    EQUAL(offset, 20 * ranks + 20 * rank + 8);
    OK(MPI_File_seek(f, -N, MPI_SEEK_CUR));
    OK(MPI_File_get_position(f, &offset));
    EQUAL(offset, 4 * N);
    OK(MPI_File_seek(f, 0, MPI_SEEK_SET));

    step = 0;
    READ(OK(F(read)(f, in, N, MPI_INT, &status)));
    READ(OK(F(read_all)(f, in, N, MPI_INT, &status)));
    READ(WAITED(F(iread)(f, in, N, MPI_INT, &request)));
    READ(WAITED(F(iread_all)(f, in, N, MPI_INT, &request)));
    READ(OK(F(read_all_begin)(f, in, N, MPI_INT)), OK(MPI_File_read_all_end(f, in, &status)));
    READ(OK(F(read_at)(f, AT, in, N, MPI_INT, &status)));
    READ(OK(F(read_at_all)(f, AT, in, N, MPI_INT, &status)));
    READ(WAITED(F(iread_at)(f, AT, in, N, MPI_INT, &request)));
    READ(WAITED(F(iread_at_all)(f, AT, in, N, MPI_INT, &request)));
    READ(OK(F(read_at_all_begin)(f, AT, in, N, MPI_INT)), OK(MPI_File_read_at_all_end(f, in, &status)));
    OK(MPI_File_close(&f));
    CHECK(f == MPI_FILE_NULL);
}

#define IN_TURN(...) \
    for (int turn = 0; turn < ranks; turn++, MPI_Barrier(WORLD)) \
        if (turn == rank) __VA_ARGS__

static void shared_position(void) {
    MPI_File f = open_file("shared", NEW_FILE);
    OK(MPI_File_set_view(f, 0, MPI_INT, MPI_INT, "native", MPI_INFO_NULL));
    int step = 0;
    WROTE(OK(F(write_ordered)(f, out, N, MPI_INT, &status)));
    WROTE(OK(F(write_ordered_begin)(f, out, N, MPI_INT)), OK(MPI_File_write_ordered_end(f, out, &status)));
    MPI_Barrier(WORLD);
    IN_TURN(WROTE(OK(F(write_shared)(f, out, N, MPI_INT, &status))));
    IN_TURN(WROTE(WAITED(F(iwrite_shared)(f, out, N, MPI_INT, &request))));
    settle(f);

    MPI_Offset offset;
    OK(MPI_File_get_position_shared(f, &offset));
    EQUAL(offset, 4 * N * ranks);
    MPI_Barrier(WORLD);
    OK(MPI_File_seek_shared(f, 0, MPI_SEEK_SET));

    step = 0;
    READ(OK(F(read_ordered)(f, in, N, MPI_INT, &status)));
    READ(OK(F(read_ordered_begin)(f, in, N, MPI_INT)), OK(MPI_File_read_ordered_end(f, in, &status)));
    MPI_Barrier(WORLD);
    IN_TURN(READ(OK(F(read_shared)(f, in, N, MPI_INT, &status))));
    IN_TURN(READ(WAITED(F(iread_shared)(f, in, N, MPI_INT, &request))));
    OK(MPI_File_close(&f));
}

static void management(void) {
    MPI_Info info;
    MPI_Info_create(&info);
    MPI_Info_set(info, "cb_buffer_size", "65536");
    MPI_File f;
    OK(MPI_File_open(WORLD, "managed", NEW_FILE | MPI_MODE_EXCL, info, &f));
    CHECK(MPI_File_f2c(MPI_File_c2f(f)) == f);
    CHECK(MPI_File_f2c(MPI_File_c2f(MPI_FILE_NULL)) == MPI_FILE_NULL);

    int value;
    char text[MPI_MAX_DATAREP_STRING];
    OK(MPI_File_set_info(f, info));
    MPI_Info_free(&info);
    OK(MPI_File_get_info(f, &info));
    OK(MPI_Info_get_nkeys(info, &value));
    MPI_Info_free(&info);

    OK(MPI_File_get_amode(f, &value));
    EQUAL(value, NEW_FILE | MPI_MODE_EXCL);
    MPI_Group group, everyone;
    OK(MPI_File_get_group(f, &group));
    MPI_Comm_group(WORLD, &everyone);
    MPI_Group_compare(group, everyone, &value);
    EQUAL(value, MPI_IDENT);
    MPI_Group_free(&group);
    MPI_Group_free(&everyone);

    OK(MPI_File_get_atomicity(f, &value));
    EQUAL(value, 0);
    OK(MPI_File_set_atomicity(f, 1));
    OK(MPI_File_get_atomicity(f, &value));
    EQUAL(value, 1);

    MPI_Offset size;
    OK(MPI_File_preallocate(f, 5000));
    OK(MPI_File_get_size(f, &size));
    EQUAL(size, 5000);
    MPI_Barrier(WORLD);
    OK(MPI_File_set_size(f, 1234));
    OK(MPI_File_seek(f, -4, MPI_SEEK_END));
    OK(MPI_File_get_position(f, &size));
    EQUAL(size, 1230);

    Extent extent;
    OK(F(get_type_extent)(f, MPI_DOUBLE, &extent));
    EQUAL(extent, sizeof(double));

    MPI_Datatype etype, filetype;
    MPI_Aint lb, span;
    set_cyclic_view(f);
    OK(MPI_File_get_view(f, &size, &etype, &filetype, text));
    CHECK(size == 20 * rank && etype == MPI_INT && !strcmp(text, "native"));
    MPI_Type_get_extent(filetype, &lb, &span);
    MPI_Type_size(filetype, &value);
    CHECK(lb == 0 && span == 20 * ranks && value == 20);
    MPI_Type_free(&filetype);
    OK(MPI_File_close(&f));

    f = open_file("doomed", NEW_FILE);
    OK(MPI_File_close(&f));
    if (rank == 0) OK(MPI_File_delete("doomed", MPI_INFO_NULL));
    f = open_file("temporary", NEW_FILE | MPI_MODE_DELETE_ON_CLOSE);
    CHECK(access("temporary", F_OK) == 0);
    MPI_Barrier(WORLD);
    OK(MPI_File_close(&f));
}

static int handled;
static void count_error(MPI_File *file, int *code, ...) { handled += *file != MPI_FILE_NULL && *code == MPI_ERR_IO; }

static int native_extent(MPI_Datatype type, MPI_Aint *extent, void *state) {
    MPI_Aint lb;
    return MPI_Type_get_extent(type, &lb, extent);
}

static void callbacks(void) {
    MPI_File f = open_file("managed", MPI_MODE_RDONLY);
    MPI_Errhandler mine, got;
    OK(MPI_File_create_errhandler(count_error, &mine));
    OK(MPI_File_set_errhandler(f, mine));
    OK(MPI_File_get_errhandler(f, &got));
    CHECK(got == mine);
    MPI_Errhandler_free(&got);
    MPI_File_call_errhandler(f, MPI_ERR_IO);
    EQUAL(handled, 1);
    OK(MPI_File_close(&f));
    MPI_Errhandler_free(&mine);

    /* The hosts' own libraries may decline; datarep.c has the real test. */
#ifdef LARGE
    MPI_Register_datarep_c("plain", MPI_CONVERSION_FN_NULL_C, MPI_CONVERSION_FN_NULL_C, native_extent, NULL);
#else
    MPI_Register_datarep("plain", MPI_CONVERSION_FN_NULL, MPI_CONVERSION_FN_NULL, native_extent, NULL);
#endif
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    find_place();
    private_positions();
    shared_position();
    management();
    callbacks();
    return MPI_Finalize();
}
