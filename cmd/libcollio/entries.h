/* The MPI functions that the library defines, without their MPI_ prefix. Each
 * has three forms: the exported MPI_name and PMPI_name, our implementation
 * collio_name, and the host's own, collio_host.name. */
#ifndef COLLIO_ENTRIES_H
#define COLLIO_ENTRIES_H

/* The functions that take a count, which MPI 4 has in a second, large form. */
#define COLLIO_COUNTED(X, S) \
    X(File_read##S) X(File_write##S) X(File_iread##S) X(File_iwrite##S) \
    X(File_read_at##S) X(File_write_at##S) X(File_iread_at##S) X(File_iwrite_at##S) \
    X(File_read_all##S) X(File_write_all##S) X(File_iread_all##S) X(File_iwrite_all##S) \
    X(File_read_at_all##S) X(File_write_at_all##S) X(File_iread_at_all##S) X(File_iwrite_at_all##S) \
    X(File_read_shared##S) X(File_write_shared##S) X(File_iread_shared##S) X(File_iwrite_shared##S) \
    X(File_read_ordered##S) X(File_write_ordered##S) \
    X(File_read_all_begin##S) X(File_write_all_begin##S) \
    X(File_read_at_all_begin##S) X(File_write_at_all_begin##S) \
    X(File_read_ordered_begin##S) X(File_write_ordered_begin##S) \
    X(File_get_type_extent##S) X(Register_datarep##S)

#if MPI_VERSION >= 4
#define COLLIO_LARGE(X) COLLIO_COUNTED(X, _c)
#else
#define COLLIO_LARGE(X)
#endif

#define COLLIO_ENTRIES(X) \
    COLLIO_COUNTED(X, ) COLLIO_LARGE(X) \
    X(File_read_all_end) X(File_write_all_end) \
    X(File_read_at_all_end) X(File_write_at_all_end) \
    X(File_read_ordered_end) X(File_write_ordered_end) \
    X(File_open) X(File_close) X(File_delete) X(File_sync) \
    X(File_get_size) X(File_set_size) X(File_preallocate) \
    X(File_get_group) X(File_get_amode) X(File_get_info) X(File_set_info) \
    X(File_get_view) X(File_set_view) X(File_get_atomicity) X(File_set_atomicity) \
    X(File_seek) X(File_get_position) X(File_get_byte_offset) \
    X(File_seek_shared) X(File_get_position_shared) \
    X(File_c2f) X(File_f2c) \
    X(File_create_errhandler) X(File_get_errhandler) X(File_set_errhandler) X(File_call_errhandler) \
    /* These wrap the host's: see front/session.c and requests.c. */ \
    X(Init) X(Init_thread) X(Query_thread) X(Finalize) X(Comm_set_attr) X(Attr_put) \
    X(Wait) X(Waitall) X(Waitany) X(Waitsome) \
    X(Test) X(Testall) X(Testany) X(Testsome) X(Request_get_status)

#endif
