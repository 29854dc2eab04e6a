//go:build mpi

/* The functions that read and write. */
#include "_cgo_export.h"
#include "guest.h"

static int conclude(int slot, struct collio_result result, MPI_Status *status) {
    /* MPICH's MPI_STATUS_IGNORE is not NULL, but ROMIO lets a null status pass. */
    if (status && status != MPI_STATUS_IGNORE) collio_set_status(status, result.bytes);
    return result.code == MPI_SUCCESS ? MPI_SUCCESS : collio_raise(slot, result.code);
}

#define ACCESS(how, offset) ((struct collio_access){slot, how, offset, (uintptr_t)buffer, count, type})

/* The parameters before the buffer, with and without an explicit offset. */
#define FILE_AT MPI_File file, MPI_Offset offset
#define FILE_ONLY MPI_File file

#define BLOCKING(name, Where, Buffer, Count, how, offset) \
    int collio_File_##name(Where, Buffer buffer, Count count, MPI_Datatype type, MPI_Status *status) { \
        OPEN_SLOT(file); \
        return conclude(slot, IN_GO(goTransfer(ACCESS(how, offset))), status); \
    }

#define NONBLOCKING(name, Where, Buffer, Count, how, offset) \
    int collio_File_##name(Where, Buffer buffer, Count count, MPI_Datatype type, MPI_Request *request) { \
        if (request) *request = MPI_REQUEST_NULL; \
        OPEN_SLOT(file); \
        return collio_raise(slot, IN_GO(goStart(ACCESS(how, offset), request))); \
    }

#define BEGIN(name, Where, Buffer, Count, how, offset) \
    int collio_File_##name(Where, Buffer buffer, Count count, MPI_Datatype type) { \
        OPEN_SLOT(file); \
        return collio_raise(slot, IN_GO(goBegin(ACCESS(how, offset)))); \
    }

#define END(name, Buffer, how) \
    int collio_File_##name(MPI_File file, Buffer buffer, MPI_Status *status) { \
        (void)buffer; \
        OPEN_SLOT(file); \
        return conclude(slot, IN_GO(goEnd(slot, how)), status); \
    }

/* verb is read or write, and S is empty or _c. */
#define COUNTED(verb, Buffer, way, S, Count) \
    BLOCKING(verb##S, FILE_ONLY, Buffer, Count, way | COLLIO_POINTER, 0) \
    BLOCKING(verb##_all##S, FILE_ONLY, Buffer, Count, way | COLLIO_POINTER | COLLIO_ALL, 0) \
    BLOCKING(verb##_at##S, FILE_AT, Buffer, Count, way | COLLIO_AT, offset) \
    BLOCKING(verb##_at_all##S, FILE_AT, Buffer, Count, way | COLLIO_AT | COLLIO_ALL, offset) \
    BLOCKING(verb##_shared##S, FILE_ONLY, Buffer, Count, way | COLLIO_SHARED, 0) \
    BLOCKING(verb##_ordered##S, FILE_ONLY, Buffer, Count, way | COLLIO_ORDERED, 0) \
    NONBLOCKING(i##verb##S, FILE_ONLY, Buffer, Count, way | COLLIO_POINTER, 0) \
    NONBLOCKING(i##verb##_all##S, FILE_ONLY, Buffer, Count, way | COLLIO_POINTER | COLLIO_ALL, 0) \
    NONBLOCKING(i##verb##_at##S, FILE_AT, Buffer, Count, way | COLLIO_AT, offset) \
    NONBLOCKING(i##verb##_at_all##S, FILE_AT, Buffer, Count, way | COLLIO_AT | COLLIO_ALL, offset) \
    NONBLOCKING(i##verb##_shared##S, FILE_ONLY, Buffer, Count, way | COLLIO_SHARED, 0) \
    BEGIN(verb##_all_begin##S, FILE_ONLY, Buffer, Count, way | COLLIO_POINTER | COLLIO_ALL, 0) \
    BEGIN(verb##_at_all_begin##S, FILE_AT, Buffer, Count, way | COLLIO_AT | COLLIO_ALL, offset) \
    BEGIN(verb##_ordered_begin##S, FILE_ONLY, Buffer, Count, way | COLLIO_ORDERED, 0)

#define ENDS(verb, Buffer, way) \
    END(verb##_all_end, Buffer, way | COLLIO_POINTER | COLLIO_ALL) \
    END(verb##_at_all_end, Buffer, way | COLLIO_AT | COLLIO_ALL) \
    END(verb##_ordered_end, Buffer, way | COLLIO_ORDERED)

COUNTED(read, void *, 0, , int)
COUNTED(write, const void *, COLLIO_WRITE, , int)
#if MPI_VERSION >= 4
COUNTED(read, void *, 0, _c, MPI_Count)
COUNTED(write, const void *, COLLIO_WRITE, _c, MPI_Count)
#endif
ENDS(read, void *, 0)
ENDS(write, const void *, COLLIO_WRITE)
