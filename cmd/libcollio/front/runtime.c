/* Starts Go's runtime, on the host's terms.
 *
 * Go would start it from a constructor in every process. The Makefile moves that
 * constructor into a section of our own, and makes the runtime's table of
 * signals visible to this file. */
#include "front.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "../abort.h"
#include "../guest.h"

#define HIDDEN __attribute__((visibility("hidden")))
typedef void constructor(int argc, char **argv, char **envp);
extern constructor *const __start_collio_go_init[] HIDDEN, *const __stop_collio_go_init[] HIDDEN;

/* runtime.sigtable. */
extern struct go_signal {
    int32_t flags;
    const char *name;
    size_t name_length;
} collio_go_signals[NSIG] HIDDEN;

static void fail(const char *why) {
    fprintf(stderr, "collio: cannot start: %s\n", why);
    collio_abort(1);
}

/* Even as a library, Go takes over the faults, SIGPIPE and SIGURG, moves the
 * program's other handlers to a small stack, and unblocks SIGCHLD and SIGPROF on
 * its threads, where a handler would overrun a goroutine's stack. It has no
 * setting for this, but leaves alone a signal that has no flags in its table.
 * The signals of glibc's own use, just above the standard ones, keep theirs. */
static void hide_signals(void) {
    enum { LAST_STANDARD = 31, LAST_GLIBC = 33 };
    static const char known[] = "SIGCHLD: child status has changed";
    const struct go_signal *sample = &collio_go_signals[SIGCHLD];
    if (sample->name_length != strlen(known) || memcmp(sample->name, known, sample->name_length))
        fail("this version of Go has an unknown table of signals; build with the one in go.mod");
    for (int number = 1; number < NSIG; number++)
        if (number <= LAST_STANDARD || number > LAST_GLIBC) collio_go_signals[number].flags = 0;
}

/* Two threads let a transfer overlap its storage calls even on one core. More
 * than four would only take cores from the other ranks. */
static char *thread_limit(void) {
    cpu_set_t cores;
    int few = !sched_getaffinity(0, sizeof cores, &cores) && CPU_COUNT(&cores) < 4;
    return few ? "GOMAXPROCS=2" : "GOMAXPROCS=4";
}

/* Go reads its arguments, environment and auxiliary vector from one block, laid
 * out as the kernel lays it. Making our own keeps these settings from the program
 * and its children, and keeps those meant for other Go programs from us. */
static char **startup_block(void) {
    char *settings[] = {
        thread_limit(),
        /* No signals for preemption; and stacks stay large: see collio_adopt_thread. */
        "GODEBUG=asyncpreemptoff=1,gcshrinkstackoff=1",
        "GOGC=100",
        "GOMEMLIMIT=off",
    };
    const unsigned long auxiliary[] = {AT_PAGESZ, AT_SYSINFO_EHDR, AT_HWCAP, AT_HWCAP2, AT_SECURE};
    enum { SETTINGS = sizeof settings / sizeof *settings, AUXILIARY = sizeof auxiliary / sizeof *auxiliary };

    size_t variables = 0;
    while (environ && environ[variables]) variables++;
    char **block = calloc(2 + SETTINGS + variables + 1 + 2 * (AUXILIARY + 1), sizeof *block);
    if (!block) fail("out of memory");

    char **next = block;
    *next++ = "libcollio";
    *next++ = NULL;
    for (int i = 0; i < SETTINGS; i++) *next++ = settings[i]; /* of two equal names, the first counts */
    for (size_t i = 0; i < variables; i++) *next++ = environ[i];
    *next++ = NULL;
    for (int i = 0; i < AUXILIARY; i++) {
        *next++ = (char *)auxiliary[i];
        *next++ = (char *)getauxval(auxiliary[i]);
    }
    return block;
}

/* Go's pthread_create; the Makefile renames its calls.
 *
 * Each time Go code starts to run, the runtime's monitor wakes every 20 us for a
 * while, and takes the core from a rank each time. Timer slack stretches those naps.
 * The other threads must not have it, because they nap before they take up work.
 * The monitor is the second thread: the first starts the runtime. */
HIDDEN int collio_go_thread(pthread_t *thread, const pthread_attr_t *attributes, void *(*start)(void *), void *argument) {
    enum { MONITOR = 1, MONITOR_SLACK_NS = 2000000 };
    static unsigned long made;
    int slack = __atomic_fetch_add(&made, 1, __ATOMIC_RELAXED) == MONITOR ? prctl(PR_GET_TIMERSLACK) : 0;
    if (slack > 0) prctl(PR_SET_TIMERSLACK, (unsigned long)MONITOR_SLACK_NS);
    int failure = pthread_create(thread, attributes, start, argument);
    if (slack > 0) prctl(PR_SET_TIMERSLACK, (unsigned long)slack);
    return failure;
}

void collio_start_go(void) {
    hide_signals();

    /* Go's threads inherit this mask, so the program's signals go to its own. */
    sigset_t blocked, mask;
    sigfillset(&blocked);
    const int faults[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP};
    for (size_t i = 0; i < sizeof faults / sizeof *faults; i++) sigdelset(&blocked, faults[i]);
    pthread_sigmask(SIG_SETMASK, &blocked, &mask);
    collio_float_state float_state = collio_float_default();
    struct rlimit files; /* Go raises this limit, which breaks programs that use select */
    int limited = !getrlimit(RLIMIT_NOFILE, &files);

    char **block = startup_block();
    for (constructor *const *start = __start_collio_go_init; start < __stop_collio_go_init; start++)
        (*start)(1, block, block + 2);
    collio_adopt_thread(); /* waits until the runtime and every package are ready */

    if (limited) setrlimit(RLIMIT_NOFILE, &files);
    collio_float_restore(float_state);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
}
