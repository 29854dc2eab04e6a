/* One of two separate jobs, of one rank each, that write alternate 8-byte words
 * of a file. Word i is to hold i + 1.
 *
 *   rivals SIDE MEETING ROUNDS WORDS FILE:HOW...
 *
 * SIDE is 0 or 1. The jobs keep in step through MEETING, a local file of zeros.
 * In each round each side writes WORDS words of a fresh part of the file. HOW is
 *
 *   strided     one call through a view, which invites sieving
 *   sieved      the same, with a hint that asks for it
 *   contiguous  a call for each word
 *   locking     no MPI: reads, changes and writes back the part under an fcntl lock */
#include "check.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdint.h>
#include <sys/mman.h>

static int side, words;
static atomic_int *steps; /* how far each side has come */

/* Spins at first, since on a local disk a race lasts only microseconds. */
static void meet(void) {
    int mine = ++steps[side];
    for (int turn = 0; steps[!side] < mine; turn++) turn < 200 ? sched_yield() : usleep(200);
}

static int64_t value(int round, int i) { return 2 * ((int64_t)round * words + i) + side + 1; }

static void write_strided(MPI_File file, int round) {
    int64_t mine[words];
    for (int i = 0; i < words; i++) mine[i] = value(round, i);
    OK(MPI_File_write_at(file, (MPI_Offset)round * words, mine, words, MPI_INT64_T, MPI_STATUS_IGNORE));
}

static void write_contiguous(MPI_File file, int round) {
    for (int i = 0; i < words; i++) {
        int64_t word = value(round, i);
        OK(MPI_File_write_at(file, 8 * (word - 1), &word, 1, MPI_INT64_T, MPI_STATUS_IGNORE));
    }
}

/* Polls, since NFS may wake a waiter many seconds late. */
static void lock(int fd, short type, off_t start, off_t length) {
    while (fcntl(fd, F_SETLK, &(struct flock){.l_type = type, .l_start = start, .l_len = length})) {
        CHECK(errno == EAGAIN || errno == EACCES);
        usleep(100);
    }
}

static void write_locking(int fd, int round) {
    enum { PIECES = 4 };
    int each = words / PIECES;
    int64_t image[2 * each];
    for (int piece = 0; piece < PIECES; piece++) {
        off_t start = (round * PIECES + piece) * sizeof image;
        memset(image, 0, sizeof image);
        lock(fd, F_WRLCK, start, sizeof image);
        CHECK(pread(fd, image, sizeof image, start) >= 0);
        for (int i = 0; i < each; i++) image[2 * i + side] = value(round, piece * each + i);
        EQUAL(pwrite(fd, image, sizeof image, start), sizeof image);
        lock(fd, F_UNLCK, start, sizeof image);
    }
}

static void compete(const char *name, const char *how, int rounds) {
    int locking = !strcmp(how, "locking"), contiguous = !strcmp(how, "contiguous"), fd = -1;
    MPI_File file = MPI_FILE_NULL;
    if (locking) CHECK((fd = open(name, O_RDWR)) >= 0);
    else file = open_file(name, MPI_MODE_RDWR);
    if (!locking && !contiguous) {
        MPI_Info info;
        MPI_Info_create(&info);
        if (!strcmp(how, "sieved")) MPI_Info_set(info, "romio_ds_write", "enable");
        MPI_Datatype alternate;
        MPI_Type_create_resized(MPI_INT64_T, 0, 16, &alternate);
        MPI_Type_commit(&alternate);
        OK(MPI_File_set_view(file, 8 * side, MPI_INT64_T, alternate, "native", info));
        MPI_Type_free(&alternate);
        MPI_Info_free(&info);
    }
    for (int round = 0; round < rounds; round++) {
        meet();
        if (locking) write_locking(fd, round);
        else if (contiguous) write_contiguous(file, round);
        else write_strided(file, round);
        /* Side 0 goes on for as long as its rival is at work, so that they do overlap. Not in
         * every round, since that also mends what it has lost itself. */
        for (int again = 0; side == 0 && round % 2 && again < 8 && steps[1] <= steps[0]; again++) write_strided(file, round);
    }
    meet();
    if (locking) EQUAL(close(fd), 0);
    else OK(MPI_File_close(&file));
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    CHECK(argc > 5);
    side = atoi(argv[1]), words = atoi(argv[4]);
    steps = mmap(NULL, 2 * sizeof *steps, PROT_READ | PROT_WRITE, MAP_SHARED, open(argv[2], O_RDWR), 0);
    CHECK(steps != MAP_FAILED);
    for (int a = 5; a < argc; a++) {
        char *how = strrchr(argv[a], ':');
        CHECK(how);
        *how++ = 0;
        context = argv[a];
        compete(argv[a], how, atoi(argv[3]));
    }
    return MPI_Finalize();
}
