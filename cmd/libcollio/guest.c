//go:build mpi

/* Joins and leaves the program's MPI world, and prepares its threads for Go. */
#include <signal.h>
#include <stdio.h>

#include "_cgo_export.h"
#include "abort.h"
#include "guest.h"

struct collio_host collio_host;
int collio_running;
COLLIO_THREAD_LOCAL int collio_thread_adopted;

/* At a thread's first call Go gives it a goroutine, which it keeps, and a small
 * signal stack, which we take away again: Go handles no signals here, and the
 * program's handlers may need more. They then run on whatever stack is in use,
 * so no signal is let in until the goroutine's has been made large. */
void collio_adopt_thread(void) {
    sigset_t all, mask;
    stack_t signal_stack;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &mask);
    sigaltstack(NULL, &signal_stack);
    goAdoptThread();
    sigaltstack(&signal_stack, NULL);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    collio_thread_adopted = 1;
}

void collio_attach(void) {
    collio_handles_start();
    collio_types_start();
    if (!IN_GO(goAttach())) collio_abort(1);
    collio_running = 1;
}

void collio_detach(void) {
    if (!IN_GO(goDetach())) collio_abort(1);
    collio_running = 0;
}
