//go:build mpi

/* Data representations that the program registers. */
#include "_cgo_export.h"
#include "guest.h"

typedef void (*function)(void);

static int enrol(const char *caller, const char *name, struct collio_datarep rep) {
    if (!collio_running || !name || !rep.extent)
        return collio_refuse(0, MPI_ERR_ARG, caller, "the name and the extent function must not be null");
    return collio_raise(0, IN_GO(goRegisterDatarep((char *)name, rep)));
}

int collio_Register_datarep(const char *name, MPI_Datarep_conversion_function *read,
                            MPI_Datarep_conversion_function *write, MPI_Datarep_extent_function *extent, void *state) {
    return enrol(__func__, name, (struct collio_datarep){(function)read, (function)write, extent, (uintptr_t)state, 0});
}

#if MPI_VERSION >= 4
int collio_Register_datarep_c(const char *name, MPI_Datarep_conversion_function_c *read,
                              MPI_Datarep_conversion_function_c *write, MPI_Datarep_extent_function *extent,
                              void *state) {
    return enrol(__func__, name, (struct collio_datarep){(function)read, (function)write, extent, (uintptr_t)state, 1});
}
#endif

int collio_datarep_extent(struct collio_datarep rep, MPI_Datatype type, MPI_Aint *extent) {
    return rep.extent(type, extent, (void *)rep.state);
}

int collio_datarep_convert(struct collio_datarep rep, int writing, uintptr_t buffer, MPI_Datatype type, int count,
                           void *file, MPI_Offset position) {
    function convert = writing ? rep.write : rep.read;
#if MPI_VERSION >= 4
    if (rep.large)
        return ((MPI_Datarep_conversion_function_c *)convert)((void *)buffer, type, count, file, position,
                                                              (void *)rep.state);
#endif
    return ((MPI_Datarep_conversion_function *)convert)((void *)buffer, type, count, file, position, (void *)rep.state);
}
