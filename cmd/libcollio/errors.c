//go:build mpi

/* Error codes that carry a message, and error handlers. */
#include <pthread.h>
#include <stdio.h>
#include <string.h>

#include "abort.h"
#include "collio.h"
#include "guest.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

/* A reference to each slot's handler; 0, which is no handle, means MPI_ERRORS_RETURN. */
static MPI_Errhandler handlers[COLLIO_SLOTS];

#ifdef OPEN_MPI

/* A code can never be freed, so each class reuses a few, and a message lasts
 * until that many more errors of its class have come. */
int collio_error_code(int error_class, const char *text) {
    enum { KEPT = 64 };
    static struct {
        int codes[KEPT];
        unsigned next;
    } rings[MPI_ERR_LASTCODE + 1];

    pthread_mutex_lock(&lock);
    int *kept = &rings[error_class].codes[rings[error_class].next++ % KEPT];
    if (!*kept) PMPI_Add_error_code(error_class, kept);
    int code = *kept;
    PMPI_Add_error_string(code, text);
    pthread_mutex_unlock(&lock);
    return code;
}

int collio_File_create_errhandler(MPI_File_errhandler_function *function, MPI_Errhandler *handler) {
    return collio_host.File_create_errhandler(function, handler);
}

/* Handlers from Fortran and C++ are made without MPI_File_create_errhandler, and
 * only Open MPI knows their language. Its own bindings use this function too. */
int ompi_errhandler_invoke(MPI_Errhandler handler, void *object, int object_type, int code, const char *message);

static void invoke(MPI_Errhandler handler, MPI_File file, int code) {
    enum { OMPI_ERRHANDLER_TYPE_FILE = 3 };
    ompi_errhandler_invoke(handler, file, OMPI_ERRHANDLER_TYPE_FILE, code, "Collio");
}

#else

/* MPICH loses the string of a code that is added to a predefined class. It
 * exports this function for MPI-IO libraries; it keeps the latest messages. */
int MPIR_Err_create_code(int last, int fatal, const char *function, int line, int error_class, const char *generic,
                         const char *format, ...);

int collio_error_code(int error_class, const char *text) {
    return MPIR_Err_create_code(MPI_SUCCESS, 0, "Collio", 0, error_class, "**io", "%s", text);
}

/* The function of each handler. MPICH reuses the handles of freed ones. */
static struct known {
    MPI_Errhandler handler;
    MPI_File_errhandler_function *function;
    struct known *next;
} *known;

static struct known *find(MPI_Errhandler handler) {
    struct known *k = known;
    while (k && k->handler != handler) k = k->next;
    return k;
}

int collio_File_create_errhandler(MPI_File_errhandler_function *function, MPI_Errhandler *handler) {
    int code = collio_host.File_create_errhandler(function, handler);
    if (code != MPI_SUCCESS) return code;
    pthread_mutex_lock(&lock);
    struct known *k = find(*handler);
    if (!k && (k = malloc(sizeof *k))) {
        *k = (struct known){.handler = *handler, .next = known};
        known = k;
    }
    if (k) k->function = function;
    pthread_mutex_unlock(&lock);
    return k ? MPI_SUCCESS : collio_refuse(0, MPI_ERR_NO_MEM, __func__, "out of memory");
}

static void invoke(MPI_Errhandler handler, MPI_File file, int code) {
    pthread_mutex_lock(&lock);
    struct known *k = find(handler);
    MPI_File_errhandler_function *function = k ? k->function : NULL;
    pthread_mutex_unlock(&lock);
    if (function) function(&file, &code);
}

#endif

static int ends_the_job(MPI_Errhandler handler) {
#ifdef MPI_ERRORS_ABORT
    if (handler == MPI_ERRORS_ABORT) return 1;
#endif
    return handler == MPI_ERRORS_ARE_FATAL;
}

void collio_end_job(const char *what, int code) {
    char text[MPI_MAX_ERROR_STRING];
    int length, error_class;
    PMPI_Error_string(code, text, &length);
    PMPI_Error_class(code, &error_class);
    fprintf(stderr, "collio: %s ends the job: %s\n", what, text);
    collio_abort(error_class);
}

int collio_raise(int slot, int code) {
    if (code == MPI_SUCCESS) return code;
    pthread_mutex_lock(&lock);
    MPI_Errhandler handler = handlers[slot];
    pthread_mutex_unlock(&lock);

    if (ends_the_job(handler)) {
        collio_end_job("the file's error handler", code);
    } else if (handler && handler != MPI_ERRORS_RETURN) {
        invoke(handler, collio_file_of(slot), code);
    }
    return code;
}

int collio_refuse(int slot, int error_class, const char *function, const char *why) {
    const char *name = function + strlen("collio_");
    if (!collio_running) {
        fprintf(stderr, "collio: MPI_%s must be called between MPI_Init and MPI_Finalize\n", name);
        return MPI_ERR_OTHER;
    }
    char text[MPI_MAX_ERROR_STRING];
    snprintf(text, sizeof text, "MPI_%s: %s", name, why);
    return collio_raise(slot, collio_error_code(error_class, text));
}

int collio_refuse_handle(const char *function) {
    return collio_refuse(0, MPI_ERR_FILE, function, "the file handle is not that of an open file");
}

/* Returns a new reference to a file error handler, or 0 if it is not one. MPI
 * has no call for that but to set a handler and get it back. The lock is held. */
static MPI_Errhandler retain(MPI_Errhandler handler) {
    MPI_Errhandler reference = 0;
    if (collio_host.File_set_errhandler(MPI_FILE_NULL, handler ? handler : MPI_ERRORS_RETURN) == MPI_SUCCESS) {
        collio_host.File_get_errhandler(MPI_FILE_NULL, &reference);
        collio_host.File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_RETURN);
    }
    return reference;
}

/* Gives the slot a reference, and frees the one that it had. The lock is held. */
static void replace(int slot, MPI_Errhandler reference) {
    if (handlers[slot]) PMPI_Errhandler_free(&handlers[slot]);
    handlers[slot] = reference;
}

void collio_handler_inherit(int slot) {
    pthread_mutex_lock(&lock);
    if (handlers[0]) replace(slot, retain(handlers[0]));
    pthread_mutex_unlock(&lock);
}

void collio_handler_drop(int slot) {
    pthread_mutex_lock(&lock);
    replace(slot, 0);
    pthread_mutex_unlock(&lock);
}

/* As OPEN_SLOT, but MPI_FILE_NULL will do. */
#define ANY_SLOT(file) \
    int slot = collio_slot_of(file); \
    if (slot < 0 || !collio_running) return collio_refuse_handle(__func__)

int collio_File_set_errhandler(MPI_File file, MPI_Errhandler handler) {
    ANY_SLOT(file);
    pthread_mutex_lock(&lock);
    MPI_Errhandler reference = handler && handler != MPI_ERRHANDLER_NULL ? retain(handler) : 0;
    if (reference) replace(slot, reference);
    pthread_mutex_unlock(&lock);
    return reference ? MPI_SUCCESS : collio_refuse(slot, MPI_ERR_ARG, __func__, "that is not an error handler for files");
}

int collio_File_get_errhandler(MPI_File file, MPI_Errhandler *handler) {
    ANY_SLOT(file);
    NOT_NULL(handler);
    pthread_mutex_lock(&lock);
    *handler = retain(handlers[slot]);
    pthread_mutex_unlock(&lock);
    return MPI_SUCCESS;
}

int collio_File_call_errhandler(MPI_File file, int code) {
    ANY_SLOT(file);
    collio_raise(slot, code);
    return MPI_SUCCESS;
}
