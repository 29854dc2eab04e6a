//go:build mpi

/* The functions that manage a file. The collective ones leave the checking of
 * their arguments to Go, where a rank with a bad one still takes part. */
#include "_cgo_export.h"
#include "guest.h"

#define RUN(call) collio_raise(slot, IN_GO(call))

int collio_File_open(MPI_Comm comm, const char *name, int mode, MPI_Info info, MPI_File *file) {
    int slot = 0, inter = 0;
    if (file) *file = MPI_FILE_NULL;
    if (!collio_running || !comm || comm == MPI_COMM_NULL || PMPI_Comm_test_inter(comm, &inter) != MPI_SUCCESS || inter)
        return collio_refuse(slot, MPI_ERR_COMM, __func__, "the communicator must be an intracommunicator");
    return RUN(goOpen(comm, PMPI_Comm_c2f(comm), (char *)name, mode, info, file));
}

int collio_File_close(MPI_File *file) {
    OPEN_SLOT(file ? *file : MPI_FILE_NULL);
    /* The handle outlives the file, for the sake of the error handler. */
    int code = RUN(goClose(slot));
    IN_GO(goForget(slot));
    *file = MPI_FILE_NULL;
    return code;
}

int collio_File_delete(const char *name, MPI_Info info) {
    int slot = 0;
    if (!collio_running || !name) return collio_refuse(slot, MPI_ERR_BAD_FILE, __func__, "name is a null pointer");
    return RUN(goDelete((char *)name, info));
}

int collio_File_sync(MPI_File file) {
    OPEN_SLOT(file);
    return RUN(goSync(slot));
}

int collio_File_get_size(MPI_File file, MPI_Offset *size) {
    OPEN_SLOT(file);
    NOT_NULL(size);
    return RUN(goGetSize(slot, size));
}

int collio_File_set_size(MPI_File file, MPI_Offset size) {
    OPEN_SLOT(file);
    return RUN(goSetSize(slot, size));
}

int collio_File_preallocate(MPI_File file, MPI_Offset size) {
    OPEN_SLOT(file);
    return RUN(goPreallocate(slot, size));
}

int collio_File_get_group(MPI_File file, MPI_Group *group) {
    OPEN_SLOT(file);
    NOT_NULL(group);
    return RUN(goGetGroup(slot, group));
}

int collio_File_get_amode(MPI_File file, int *mode) {
    OPEN_SLOT(file);
    NOT_NULL(mode);
    *mode = IN_GO(goMode(slot));
    return MPI_SUCCESS;
}

int collio_File_get_info(MPI_File file, MPI_Info *info) {
    OPEN_SLOT(file);
    NOT_NULL(info);
    return RUN(goGetInfo(slot, info));
}

int collio_File_set_info(MPI_File file, MPI_Info info) {
    OPEN_SLOT(file);
    return RUN(goSetInfo(slot, info));
}

int collio_File_get_atomicity(MPI_File file, int *flag) {
    OPEN_SLOT(file);
    NOT_NULL(flag);
    *flag = IN_GO(goAtomic(slot));
    return MPI_SUCCESS;
}

int collio_File_set_atomicity(MPI_File file, int flag) {
    OPEN_SLOT(file);
    return RUN(goSetAtomic(slot, flag != 0));
}

int collio_File_get_view(MPI_File file, MPI_Offset *displacement, MPI_Datatype *etype, MPI_Datatype *filetype,
                         char *datarep) {
    OPEN_SLOT(file);
    NOT_NULL(displacement);
    NOT_NULL(etype);
    NOT_NULL(filetype);
    NOT_NULL(datarep);
    return RUN(goGetView(slot, displacement, etype, filetype, datarep));
}

int collio_File_set_view(MPI_File file, MPI_Offset displacement, MPI_Datatype etype, MPI_Datatype filetype,
                         const char *datarep, MPI_Info info) {
    OPEN_SLOT(file);
    return RUN(goSetView(slot, displacement, etype, filetype, (char *)datarep, info));
}

int collio_File_get_type_extent(MPI_File file, MPI_Datatype type, MPI_Aint *extent) {
    OPEN_SLOT(file);
    NOT_NULL(extent);
    struct collio_result result = IN_GO(goTypeExtent(slot, type));
    if (result.code == MPI_SUCCESS) *extent = result.bytes;
    return collio_raise(slot, result.code);
}

#if MPI_VERSION >= 4
int collio_File_get_type_extent_c(MPI_File file, MPI_Datatype type, MPI_Count *extent) {
    OPEN_SLOT(file);
    NOT_NULL(extent);
    struct collio_result result = IN_GO(goTypeExtent(slot, type));
    if (result.code == MPI_SUCCESS) *extent = result.bytes;
    return collio_raise(slot, result.code);
}
#endif

int collio_File_seek(MPI_File file, MPI_Offset offset, int whence) {
    OPEN_SLOT(file);
    return RUN(goSeek(slot, offset, whence));
}

int collio_File_seek_shared(MPI_File file, MPI_Offset offset, int whence) {
    OPEN_SLOT(file);
    return RUN(goSeekShared(slot, offset, whence));
}

int collio_File_get_position(MPI_File file, MPI_Offset *offset) {
    OPEN_SLOT(file);
    NOT_NULL(offset);
    return RUN(goPosition(slot, offset));
}

int collio_File_get_position_shared(MPI_File file, MPI_Offset *offset) {
    OPEN_SLOT(file);
    NOT_NULL(offset);
    return RUN(goSharedPosition(slot, offset));
}

int collio_File_get_byte_offset(MPI_File file, MPI_Offset offset, MPI_Offset *byte) {
    OPEN_SLOT(file);
    NOT_NULL(byte);
    return RUN(goByteOffset(slot, offset, byte));
}
