/* The front of the library: all of it that runs before MPI_Init. It has no
 * constructor and does not depend on an MPI library, so a process that never
 * calls MPI is left as it was. */
#ifndef COLLIO_FRONT_H
#define COLLIO_FRONT_H

#define _GNU_SOURCE
#include "../collio.h"

/* host.c */
void *collio_find_host(void);            /* the process's MPI library, as from dlopen, or NULL */
const char *collio_link_host(void *host); /* why we cannot run on it, or NULL */

/* exports.c. Sends every call to the host from now on, and says why. */
void collio_step_aside(const char *why);

/* runtime.c */
void collio_start_go(void);

#endif
