/* Starts Collio with MPI, and stops it just before MPI stops. */
#include "front.h"

#include <pthread.h>

/* The level of thread support that the program is told it has. */
static int granted;

/* Our goroutines call MPI while the program does, so we ask for full support.
 * The program hears that it got what it asked for: some take more as a failure. */
int collio_Init_thread(int *argc, char ***argv, int required, int *provided) {
    int level, code = collio_host.Init_thread(argc, argv, MPI_THREAD_MULTIPLE, &level);
    if (code != MPI_SUCCESS) return code;
    granted = required >= MPI_THREAD_SINGLE && required < level ? required : level;
    if (provided) *provided = granted;
    if (level < MPI_THREAD_MULTIPLE) {
        collio_step_aside("this MPI library does not provide MPI_THREAD_MULTIPLE");
        return MPI_SUCCESS;
    }
    collio_start_go();
    collio_attach();
    return MPI_SUCCESS;
}

int collio_Init(int *argc, char ***argv) {
    /* These are how a user raises the level of a program that does not ask. */
#ifdef OPEN_MPI
    const char *asked = getenv("OMPI_MPI_THREAD_LEVEL");
#else
    const char *asked = getenv("MPIR_CVAR_DEFAULT_THREAD_LEVEL");
#endif
    return collio_Init_thread(argc, argv, asked ? MPI_THREAD_MULTIPLE : MPI_THREAD_SINGLE, NULL);
}

int collio_Query_thread(int *provided) {
    int code = collio_host.Query_thread(provided);
    if (code == MPI_SUCCESS && collio_running) *provided = granted;
    return code;
}

/* MPI_Finalize begins by deleting the attributes of MPI_COMM_SELF, newest first,
 * and libraries such as HDF5 close their files then. Collio must still be running
 * for that, but cannot run inside MPI_Finalize, where MPICH stops taking its locks.
 * So we note those attributes, and delete them ourselves beforehand. */
static struct attribute {
    int keyval;
    struct attribute *older;
} *newest;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static int note(int code, MPI_Comm comm, int keyval) {
    if (code != MPI_SUCCESS || comm != MPI_COMM_SELF) return code;
    pthread_mutex_lock(&lock);
    struct attribute **link = &newest;
    while (*link && (*link)->keyval != keyval) link = &(*link)->older;
    struct attribute *attribute = *link;
    if (attribute) *link = attribute->older;
    else attribute = malloc(sizeof *attribute);
    if (attribute) {
        *attribute = (struct attribute){keyval, newest};
        newest = attribute;
    }
    pthread_mutex_unlock(&lock);
    return code;
}

int collio_Comm_set_attr(MPI_Comm comm, int keyval, void *value) {
    return note(collio_host.Comm_set_attr(comm, keyval, value), comm, keyval);
}

int collio_Attr_put(MPI_Comm comm, int keyval, void *value) {
    return note(collio_host.Attr_put(comm, keyval, value), comm, keyval);
}

/* The program may have deleted the attribute and freed its key, which makes asking an error. */
static int is_set(int keyval) {
    MPI_Errhandler handler;
    void *value;
    int found = 0;
    PMPI_Comm_get_errhandler(MPI_COMM_SELF, &handler);
    PMPI_Comm_set_errhandler(MPI_COMM_SELF, MPI_ERRORS_RETURN);
    int code = PMPI_Comm_get_attr(MPI_COMM_SELF, keyval, &value, &found);
    PMPI_Comm_set_errhandler(MPI_COMM_SELF, handler);
    PMPI_Errhandler_free(&handler);
    return code == MPI_SUCCESS && found;
}

int collio_Finalize(void) {
    if (!collio_running) return collio_host.Finalize();
    while (newest) {
        struct attribute attribute = *newest;
        free(newest);
        newest = attribute.older;
        if (is_set(attribute.keyval)) PMPI_Comm_delete_attr(MPI_COMM_SELF, attribute.keyval);
    }
    collio_detach();
    return collio_host.Finalize();
}
