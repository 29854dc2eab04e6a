/* What the library's C and Go parts share. */
#ifndef COLLIO_H
#define COLLIO_H

#include <mpi.h>
#include <stdint.h>
#include <stdlib.h>

#include "entries.h"

/* Taking the types from mpi.h has the compiler check every definition. */
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
#define COLLIO_DECLARE(name) extern __typeof__(PMPI_##name) collio_##name;
COLLIO_ENTRIES(COLLIO_DECLARE)
#define COLLIO_FIELD(name) __typeof__(PMPI_##name) *name;
extern struct collio_host { COLLIO_ENTRIES(COLLIO_FIELD) } collio_host;
#pragma GCC diagnostic pop

/* guest.c */
void collio_attach(void);
void collio_detach(void);
extern int collio_running; /* between the two */

/* handles.c. An open file has a slot, which is also its Fortran handle. Slot 0
 * stands for MPI_FILE_NULL. */
enum { COLLIO_SLOTS = 1 << 16, COLLIO_NO_SLOT = -1 };
void collio_handles_start(void);
int collio_slot_take(void);
void collio_slot_release(int slot);
int collio_slot_of(MPI_File file); /* COLLIO_NO_SLOT if it is neither open nor MPI_FILE_NULL */
MPI_File collio_file_of(int slot);

/* errors.c */
int collio_error_code(int error_class, const char *text);
void collio_handler_inherit(int slot);
void collio_handler_drop(int slot);
void collio_end_job(const char *what, int code);
int collio_raise(int slot, int code); /* runs the slot's handler unless code is MPI_SUCCESS; returns code */
int collio_refuse(int slot, int error_class, const char *function, const char *why);
int collio_refuse_handle(const char *function);

/* access.c. An access is one way to position it, with any of the flags. */
enum {
    COLLIO_AT, COLLIO_POINTER, COLLIO_SHARED, COLLIO_ORDERED,
    COLLIO_ALL = 4, COLLIO_WRITE = 8
};
struct collio_access {
    int slot, how;
    MPI_Offset offset;
    uintptr_t buffer;
    MPI_Count count;
    MPI_Datatype type;
};
struct collio_result {
    MPI_Count bytes;
    int code;
};

/* requests.c */
struct collio_request;
struct collio_request *collio_request_start(int slot, MPI_Request *handle);
void collio_request_complete(struct collio_request *request, struct collio_result result);
void collio_set_status(MPI_Status *status, MPI_Count bytes);

/* types.c */
struct collio_named {
    const char *name; /* NULL if the type is not one that every MPI has */
    int pair;
    MPI_Datatype first, second;
};
struct collio_envelope {
    int combiner;
    MPI_Count ints, addresses, counts, types;
};
struct collio_named collio_type_named(MPI_Datatype type);
struct collio_envelope collio_type_envelope(MPI_Datatype type);
void collio_type_contents(MPI_Datatype type, struct collio_envelope envelope, int *ints, MPI_Aint *addresses,
                          MPI_Count *counts, MPI_Datatype *types);
void collio_types_start(void);
void collio_type_remember(MPI_Datatype type, uintptr_t id);
uintptr_t collio_type_recall(MPI_Datatype type); /* 0 if there is none */
uintptr_t collio_type_forgotten(void);           /* the id of a freed type, or 0; one caller at a time */

/* datarep.c. The conversion functions take an int count, or with large an MPI_Count. */
struct collio_datarep {
    void (*read)(void), (*write)(void);
    MPI_Datarep_extent_function *extent;
    uintptr_t state;
    int large;
};
int collio_datarep_extent(struct collio_datarep rep, MPI_Datatype type, MPI_Aint *extent);
int collio_datarep_convert(struct collio_datarep rep, int writing, uintptr_t buffer, MPI_Datatype type, int count,
                           void *file, MPI_Offset position);

#endif
