/* How the library ends a job, once it has said why on standard error. */
#ifndef COLLIO_ABORT_H
#define COLLIO_ABORT_H

#include <mpi.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

/* MPICH's launcher drops what is still in a rank's pipe when it hears of the
 * abort, so it gets up to 2 seconds to read the cause first. */
static inline void collio_abort(int status) {
    struct stat stream;
    int unread, is_pipe = fstat(STDERR_FILENO, &stream) == 0 && S_ISFIFO(stream.st_mode);
    for (int ms = 0; is_pipe && ms < 2000 && ioctl(STDERR_FILENO, FIONREAD, &unread) == 0 && unread > 0; ms++) usleep(1000);
    PMPI_Abort(MPI_COMM_WORLD, status);
}

#endif
