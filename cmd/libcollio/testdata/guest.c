/* Checks that the process is the program's own, as it is without Collio. With
 * the argument "describe", prints what can be seen of it, for comparison. */
#include "check.h"

#include <dirent.h>
#include <errno.h>
#include <fenv.h>
#include <pthread.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>

/* Irregular types that are decoded and dropped keep Go's collector busy. */
static void churn(int rounds) {
    enum { BLOCKS = 20000 };
    static int lens[BLOCKS], at[BLOCKS], out[2 * BLOCKS], in[2 * BLOCKS];
    MPI_File f = open_file("churn", NEW_FILE);
    for (int round = 0; round < rounds; round++) {
        int total = 0;
        for (int i = 0; i < BLOCKS; i++) total += lens[i] = 1 + (i * i + round) % 7 % 2, at[i] = 2 * (i * ranks + rank);
        for (int i = 0; i < total; i++) out[i] = i + round;
        MPI_Datatype tile;
        MPI_Request request;
        MPI_Type_indexed(BLOCKS, lens, at, MPI_INT, &tile);
        MPI_Type_commit(&tile);
        OK(MPI_File_set_view(f, 0, MPI_INT, tile, round % 2 ? "native" : "external32", MPI_INFO_NULL));
        MPI_Type_free(&tile);
        OK(MPI_File_iwrite_at_all(f, 0, out, total, MPI_INT, &request));
        OK(MPI_Wait(&request, MPI_STATUS_IGNORE));
        OK(MPI_File_read_at_all(f, 0, in, total, MPI_INT, MPI_STATUS_IGNORE));
        CHECK(!memcmp(in, out, total * sizeof *in));
    }
    OK(MPI_File_close(&f));
}

static void describe(void) {
    sigset_t mask;
    pthread_sigmask(SIG_BLOCK, NULL, &mask);
    for (int number = 1; number < 32; number++) {
        struct sigaction action;
        sigaction(number, NULL, &action);
        const char *kind = action.sa_handler == SIG_DFL ? "default" : action.sa_handler == SIG_IGN ? "ignored" : "caught";
        printf("signal %d: %s, flags %x, blocked %d\n", number, kind, action.sa_flags, sigismember(&mask, number));
    }
    stack_t stack;
    struct rlimit files;
    int level;
    sigaltstack(NULL, &stack);
    getrlimit(RLIMIT_NOFILE, &files);
    MPI_Query_thread(&level);
    printf("signal stack %zu, files %ld, thread level %d\n", stack.ss_size, (long)files.rlim_cur, level);
    for (char **variable = environ; *variable; variable++)
        if (!strncmp(*variable, "GO", 2)) puts(*variable);
}

static volatile sig_atomic_t ticks;

/* Its frame is far larger than a goroutine's stack, or Go's signal stack. */
static void tick(int number) {
    volatile char frame[200 << 10];
    for (size_t i = 0; i < sizeof frame; i += 64) frame[i] = number;
    ticks++;
}

static void under_fire(void) {
    struct sigaction action = {.sa_handler = tick}; /* no SA_ONSTACK, no SA_RESTART */
    sigaction(SIGALRM, &action, NULL);
    sigaction(SIGPROF, &action, NULL);
    struct itimerval often = {{0, 500}, {0, 500}}, never = {0};
    setitimer(ITIMER_REAL, &often, NULL);
    setitimer(ITIMER_PROF, &often, NULL);
    churn(20);
    setitimer(ITIMER_REAL, &never, NULL);
    setitimer(ITIMER_PROF, &never, NULL);
    CHECK(ticks > 0);
}

/* A signal that the program blocks must wait for it, not go to a thread of ours. */
static void signals_wait(const sigset_t *blocked) {
    for (int number = 1; number < 32; number++) {
        if (!sigismember(blocked, number)) continue;
        sigset_t one;
        sigemptyset(&one);
        sigaddset(&one, number);
        kill(getpid(), number);
        usleep(2000);
        EQUAL(sigtimedwait(&one, NULL, &(struct timespec){0}), number);
    }
}

/* Nothing interrupts a sleep while Go works in the background. */
static void sleeps(void) {
    enum { SIZE = 1 << 20 };
    static long long data[SIZE];
    MPI_File f = open_file("background", NEW_FILE);
    MPI_Request requests[4];
    OK(MPI_File_set_view(f, 0, MPI_LONG_LONG, MPI_LONG_LONG, "external32", MPI_INFO_NULL));
    for (int i = 0; i < 4; i++) OK(MPI_File_iwrite_at(f, rank * SIZE, data, SIZE, MPI_LONG_LONG, &requests[i]));
    for (int i = 0; i < 10; i++) EQUAL(usleep(10000), 0);
    OK(MPI_Waitall(4, requests, MPI_STATUSES_IGNORE));
    OK(MPI_File_close(&f));
}

static void children(void) {
    MPI_File f = open_file("inherited", NEW_FILE);
    OK(MPI_File_write_ordered(f, &rank, 1, MPI_INT, MPI_STATUS_IGNORE));
    int status = system("ls -l /proc/self/fd | grep -q inherited || exit 7");
    CHECK(WIFEXITED(status) && WEXITSTATUS(status) == 7);
    pid_t child = fork();
    if (child == 0) {
        int ends[2];
        signal(SIGPIPE, SIG_DFL);
        if (!pipe(ends) && !close(ends[0])) (void)!write(ends[1], "x", 1);
        _exit(0);
    }
    EQUAL(waitpid(child, &status, 0), child);
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGPIPE);
    OK(MPI_File_write_ordered(f, &rank, 1, MPI_INT, MPI_STATUS_IGNORE));
    OK(MPI_File_close(&f));
}

static int threads(void) {
    int count = 0;
    DIR *tasks = opendir("/proc/self/task");
    for (struct dirent *entry; (entry = readdir(tasks));) count += entry->d_name[0] != '.';
    closedir(tasks);
    return count;
}

int main(int argc, char **argv) {
    /* The host's threads inherit this mask, so only ours could take these signals. */
    sigset_t blocked, all;
    sigemptyset(&blocked);
    const int numbers[] = {SIGCHLD, SIGPROF, SIGURG, SIGUSR1, SIGPIPE, SIGTERM};
    for (int i = 0; i < LENGTH(numbers); i++) sigaddset(&blocked, numbers[i]);
    all = blocked;
    sigaddset(&all, SIGALRM);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    sigaction(SIGUSR2, &(struct sigaction){.sa_handler = tick}, NULL);
    signal(SIGPIPE, SIG_IGN);
    struct rlimit files;
    getrlimit(RLIMIT_NOFILE, &files);
    files.rlim_cur = 512;
    setrlimit(RLIMIT_NOFILE, &files);

    int level;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &level);
    EQUAL(level, MPI_THREAD_FUNNELED);
    find_place();
    if (argc > 1 && !strcmp(argv[1], "describe")) {
        MPI_File f = open_file("described", NEW_FILE);
        OK(MPI_File_write_ordered(f, &rank, 1, MPI_INT, MPI_STATUS_IGNORE));
        OK(MPI_File_close(&f));
        if (rank == 0) describe();
        return MPI_Finalize();
    }

    const int traps = FE_DIVBYZERO | FE_INVALID | FE_OVERFLOW;
    feenableexcept(traps);
    churn(10);
    EQUAL(fegetexcept(), traps);
    fedisableexcept(traps);

    signals_wait(&blocked);
    pthread_sigmask(SIG_UNBLOCK, &all, NULL);
    sleeps();
    children();
    under_fire();
    CHECK(threads() < 20); /* whatever GOMAXPROCS says */
    return MPI_Finalize();
}
