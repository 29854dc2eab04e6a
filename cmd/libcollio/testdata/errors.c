/* Error classes, messages and handlers. With the argument "fatal", the job must be ended. */
#include "check.h"

static int data[8];
static int last; /* whether this is the rank that makes the mistakes */

static int try_open(const char *name, int mode) {
    MPI_File file;
    int code = MPI_File_open(WORLD, name, mode, MPI_INFO_NULL, &file);
    CHECK(file == MPI_FILE_NULL);
    return code;
}

static void opening(void) {
    int code = try_open("missing", MPI_MODE_RDONLY);
    FAILS(code, MPI_ERR_NO_SUCH_FILE);
    CHECK(strstr(text_of(code), "\"missing\""));

    char deep[900] = "";
    for (int i = 0; i < 80; i++) strcat(deep, "directory/");
    code = try_open(strcat(deep, "leaf"), NEW_FILE);
    FAILS(code, MPI_ERR_NO_SUCH_FILE);
    CHECK(strstr(text_of(code), "leaf") && strstr(text_of(code), "no such file"));

    MPI_File file = open_file("present", NEW_FILE);
    OK(MPI_File_close(&file));
    FAILS(try_open("present", NEW_FILE | MPI_MODE_EXCL), MPI_ERR_FILE_EXISTS);
    FAILS(try_open("present", MPI_MODE_RDONLY | MPI_MODE_CREATE), MPI_ERR_AMODE);
    FAILS(try_open("present", last ? MPI_MODE_RDWR | 1 << 20 : MPI_MODE_RDWR), MPI_ERR_AMODE);
    FAILS(try_open("present", last ? MPI_MODE_RDWR : MPI_MODE_RDONLY), MPI_ERR_NOT_SAME);
    FAILS(try_open(last ? NULL : "present", MPI_MODE_RDWR), MPI_ERR_BAD_FILE);
    FAILS(MPI_File_open(WORLD, "present", MPI_MODE_RDWR, MPI_INFO_NULL, last ? NULL : &file), MPI_ERR_ARG);
    FAILS(MPI_File_open(MPI_COMM_NULL, "present", MPI_MODE_RDWR, MPI_INFO_NULL, &file), MPI_ERR_COMM);
    FAILS(MPI_File_delete("missing", MPI_INFO_NULL), MPI_ERR_NO_SUCH_FILE);

    /* Far more errors than either MPI has codes for. */
    for (int i = 0; i < 10000; i++) FAILS(MPI_File_sync(MPI_FILE_NULL), MPI_ERR_FILE);
}

static void arguments(void) {
    MPI_File f = open_file("present", MPI_MODE_RDWR);
    MPI_Request request;
    MPI_Offset offset;
    FAILS(MPI_File_write(f, data, -1, MPI_INT, MPI_STATUS_IGNORE), MPI_ERR_COUNT);
    FAILS(MPI_File_write(f, data, 1, MPI_DATATYPE_NULL, MPI_STATUS_IGNORE), MPI_ERR_TYPE);
    FAILS(MPI_File_write(f, NULL, 1, MPI_INT, MPI_STATUS_IGNORE), MPI_ERR_BUFFER);
    OK(MPI_File_write(f, NULL, 0, MPI_INT, MPI_STATUS_IGNORE));
    FAILS(MPI_File_write_at(f, -1, data, 1, MPI_INT, MPI_STATUS_IGNORE), MPI_ERR_ARG);
    FAILS(MPI_File_iwrite(f, data, -1, MPI_INT, &request), MPI_ERR_COUNT);
    CHECK(request == MPI_REQUEST_NULL);
    FAILS(MPI_File_iwrite(f, data, 1, MPI_INT, NULL), MPI_ERR_ARG);
    FAILS(MPI_File_seek(f, 0, 12345), MPI_ERR_ARG);
    FAILS(MPI_File_get_size(f, NULL), MPI_ERR_ARG);
    CHECK(MPI_File_write_all_end(f, data, MPI_STATUS_IGNORE) != MPI_SUCCESS);

    /* One rank's mistake fails the call on all, and the file goes on working. */
    FAILS(MPI_File_write_all(f, data, last ? -1 : 1, MPI_INT, MPI_STATUS_IGNORE), MPI_ERR_COUNT);
    FAILS(MPI_File_read_at_all(f, 0, data, 1, last ? MPI_DATATYPE_NULL : MPI_INT, MPI_STATUS_IGNORE), MPI_ERR_TYPE);
    FAILS(MPI_File_write_ordered(f, last ? NULL : data, 1, MPI_INT, MPI_STATUS_IGNORE), MPI_ERR_BUFFER);
    OK(MPI_File_iwrite_all(f, data, last ? -1 : 1, MPI_INT, &request));
    FAILS(MPI_Wait(&request, MPI_STATUS_IGNORE), MPI_ERR_COUNT);
    int code = MPI_File_write_all_begin(f, data, last ? -1 : 1, MPI_INT);
    FAILS(code ? code : MPI_File_write_all_end(f, data, MPI_STATUS_IGNORE), MPI_ERR_COUNT);
    FAILS(MPI_File_set_view(f, 0, MPI_INT, last ? MPI_DATATYPE_NULL : MPI_INT, "native", MPI_INFO_NULL), MPI_ERR_TYPE);
    FAILS(MPI_File_set_view(f, 0, MPI_INT, MPI_INT, last ? NULL : "native", MPI_INFO_NULL), MPI_ERR_UNSUPPORTED_DATAREP);
    FAILS(MPI_File_set_view(f, 0, MPI_INT, MPI_INT, "martian", MPI_INFO_NULL), MPI_ERR_UNSUPPORTED_DATAREP);
    FAILS(MPI_File_set_view(f, 0, MPI_INT, MPI_DOUBLE, "native", MPI_INFO_NULL), MPI_ERR_TYPE);
    FAILS(MPI_File_set_size(f, last ? -1 : 0), MPI_ERR_ARG);
    FAILS(MPI_File_seek_shared(f, 0, last ? 12345 : MPI_SEEK_SET), MPI_ERR_ARG);
    FAILS(last ? MPI_File_set_info(f, MPI_INFO_NULL) : MPI_File_sync(f), MPI_ERR_NOT_SAME);
    OK(MPI_File_get_size(f, &offset));
    EQUAL(offset, 0);
    OK(MPI_File_write_at_all(f, 4 * rank, data, 1, MPI_INT, MPI_STATUS_IGNORE));

    MPI_File stale = f;
    OK(MPI_File_close(&f));
    FAILS(MPI_File_get_size(stale, &offset), MPI_ERR_FILE);
    FAILS(MPI_File_close(&f), MPI_ERR_FILE);
    FAILS(MPI_File_get_size(MPI_File_f2c(4321), &offset), MPI_ERR_FILE);

    f = open_file("present", MPI_MODE_RDONLY);
    FAILS(MPI_File_write(f, data, 1, MPI_INT, MPI_STATUS_IGNORE), MPI_ERR_READ_ONLY);
    OK(MPI_File_close(&f));
    f = open_file("present", MPI_MODE_WRONLY | MPI_MODE_SEQUENTIAL);
    FAILS(MPI_File_read_shared(f, data, 1, MPI_INT, MPI_STATUS_IGNORE), MPI_ERR_ACCESS);
    FAILS(MPI_File_seek(f, 0, MPI_SEEK_SET), MPI_ERR_UNSUPPORTED_OPERATION);
    OK(MPI_File_set_view(f, MPI_DISPLACEMENT_CURRENT, MPI_INT, MPI_INT, "NATIVE", MPI_INFO_NULL));
    OK(MPI_File_close(&f));
}

static int calls, seen_code;
static MPI_File seen_file;
static void record(MPI_File *file, int *code, ...) { calls++, seen_file = *file, seen_code = *code; }
static void on_comm(MPI_Comm *comm, int *code, ...) {}

static void handlers(void) {
    MPI_Errhandler handler, other;
    MPI_File before = open_file("present", MPI_MODE_RDONLY);
    OK(MPI_File_get_errhandler(MPI_FILE_NULL, &handler));
    CHECK(handler == MPI_ERRORS_RETURN);
    MPI_Errhandler_free(&handler);

    /* The default serves calls without a file, and files opened from now on. */
    OK(MPI_File_create_errhandler(record, &handler));
    OK(MPI_File_set_errhandler(MPI_FILE_NULL, handler));
    MPI_Errhandler_free(&handler);
    int code = try_open("missing", MPI_MODE_RDONLY);
    CHECK(calls == 1 && seen_file == MPI_FILE_NULL && seen_code == code);
    MPI_File after = open_file("present", MPI_MODE_RDONLY);
    OK(MPI_File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_RETURN));
    try_open("missing", MPI_MODE_RDONLY);
    FAILS(MPI_File_write(before, data, 1, MPI_INT, MPI_STATUS_IGNORE), MPI_ERR_READ_ONLY);
    EQUAL(calls, 1);

    /* Each reference that is handed out is the program's to free. */
    for (int i = 0; i < 5; i++) {
        OK(MPI_File_get_errhandler(after, &handler));
        MPI_Errhandler_free(&handler);
    }
    code = MPI_File_write(after, data, 1, MPI_INT, MPI_STATUS_IGNORE);
    CHECK(calls == 2 && seen_file == after && seen_code == code);
    OK(MPI_File_call_errhandler(after, MPI_ERR_QUOTA));
    CHECK(calls == 3 && seen_code == MPI_ERR_QUOTA);

    FAILS(MPI_File_set_errhandler(before, MPI_ERRHANDLER_NULL), MPI_ERR_ARG);
#ifdef OPEN_MPI /* MPICH does not check a handler's kind */
    MPI_Comm_create_errhandler(on_comm, &other);
    FAILS(MPI_File_set_errhandler(before, other), MPI_ERR_ARG);
    MPI_Errhandler_free(&other);
#endif
    OK(MPI_File_close(&after));
    OK(MPI_File_close(&before));
    after = open_file("present", MPI_MODE_RDONLY);
    OK(MPI_File_get_errhandler(after, &other));
    CHECK(other == MPI_ERRORS_RETURN);
    OK(MPI_File_close(&after));
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    find_place();
    last = rank == ranks - 1;
    if (argc > 1 && !strcmp(argv[1], "fatal")) {
        OK(MPI_File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_ARE_FATAL));
        try_open("missing", MPI_MODE_RDONLY);
        puts("survived");
    } else {
        opening();
        arguments();
        handlers();
    }
    return MPI_Finalize();
}
