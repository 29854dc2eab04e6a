/* What the C test programs share. Each runs in an empty directory of its own. */
#ifndef CHECK_H
#define CHECK_H

#define _GNU_SOURCE
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LENGTH(array) ((int)(sizeof(array) / sizeof *(array)))
#define WORLD MPI_COMM_WORLD
#define NEW_FILE (MPI_MODE_CREATE | MPI_MODE_RDWR)

static int rank, ranks;
static const char *context = ""; /* names the case in a loop over cases */

static inline void failed(int line, const char *what, const char *detail) {
    fprintf(stderr, "rank %d, line %d %s: %s: %s\n", rank, line, context, what, detail);
    MPI_Abort(WORLD, 1);
}

static inline void check_equal(int line, const char *what, long long got, long long want) {
    char detail[80];
    snprintf(detail, sizeof detail, "got %lld, want %lld", got, want);
    if (got != want) failed(line, what, detail);
}

static inline int class_of(int code) {
    int error_class;
    MPI_Error_class(code, &error_class);
    return error_class;
}

static inline const char *text_of(int code) {
    static _Thread_local char text[MPI_MAX_ERROR_STRING];
    int length;
    MPI_Error_string(code, text, &length);
    return text;
}

static inline void check_class(int line, const char *what, int code, int want) {
    if (class_of(code) != want) failed(line, what, code == MPI_SUCCESS ? "it succeeded" : text_of(code));
}

#define CHECK(condition) ((condition) ? (void)0 : failed(__LINE__, #condition, "false"))
#define EQUAL(got, want) check_equal(__LINE__, #got, got, want)
#define FAILS(call, error_class) check_class(__LINE__, #call, call, error_class)
#define OK(call) check_class(__LINE__, #call, call, MPI_SUCCESS)

static inline void find_place(void) {
    MPI_Comm_rank(WORLD, &rank);
    MPI_Comm_size(WORLD, &ranks);
}

static inline int count_of(const MPI_Status *status, MPI_Datatype type) {
    int count;
    MPI_Get_count(status, type, &count);
    return count;
}

static inline MPI_File open_file(const char *name, int mode) {
    MPI_File file;
    OK(MPI_File_open(WORLD, name, mode, MPI_INFO_NULL, &file));
    return file;
}

/* Makes each rank's writes visible to the others. */
static inline void settle(MPI_File file) {
    OK(MPI_File_sync(file));
    MPI_Barrier(WORLD);
    OK(MPI_File_sync(file));
}

/* Reads up to size bytes of a file without MPI, and returns how many there were. */
static inline long slurp(const char *name, void *into, long size) {
    FILE *file = fopen(name, "rb");
    CHECK(file);
    long got = fread(into, 1, size, file);
    fclose(file);
    return got;
}

#endif
