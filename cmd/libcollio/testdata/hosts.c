/* Correct programs of two ranks, which go wrong if hosts trust their caches or
 * if a rank opens its file late and by name.
 *
 *   hosts SERVER CASE...
 *
 * SERVER shows what the server holds of the working directory. A case goes on
 * after a failure, so that one job runs them all; rank 0 prints their verdicts. */
#include "check.h"

#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <sys/stat.h>

#undef CHECK
#undef EQUAL
#undef FAILS
#undef OK
#define EQUAL(got, want) expect(__LINE__, #got, got, want)
#define CHECK(condition) expect(__LINE__, #condition, !!(condition), 1)
#define FAILS(call, error_class) expect_class(__LINE__, #call, call, error_class)
#define OK(call) FAILS(call, MPI_SUCCESS)

#define IGNORE MPI_STATUS_IGNORE
#define SELF MPI_COMM_SELF

/* REPEATS is for faults that depend on a race. MOST is the ints in the largest file. */
enum { REPEATS = 10, MOST = 8192 };

static const char *server;
static int failures;

static void complain(int line, const char *what, const char *detail) {
    if (failures++ < 3) printf("%s: rank %d, line %d: %s: %s\n", context, rank, line, what, detail);
}

static void expect(int line, const char *what, long long got, long long want) {
    char detail[80];
    snprintf(detail, sizeof detail, "got %lld, want %lld", got, want);
    if (got != want) complain(line, what, detail);
}

static void expect_class(int line, const char *what, int code, int want) {
    if (class_of(code) != want) complain(line, what, code == MPI_SUCCESS ? "it succeeded" : text_of(code));
}

static void barrier(void) { MPI_Barrier(WORLD); }

/* Returns a name of the current case's own. The last few results stay valid. */
__attribute__((format(printf, 1, 2))) static const char *named(const char *format, ...) {
    static char names[8][128];
    static int next;
    char *name = names[next++ % LENGTH(names)];
    int length = snprintf(name, sizeof *names, "%s.", context);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(name + length, sizeof *names - length, format, arguments);
    va_end(arguments);
    return name;
}

/* Takes keys and values in turn, up to a NULL. */
static MPI_File open_on(MPI_Comm comm, const char *name, int mode, const char *const *hints) {
    MPI_Info info;
    MPI_Info_create(&info);
    for (; hints && *hints; hints += 2) MPI_Info_set(info, hints[0], hints[1]);
    MPI_File file = MPI_FILE_NULL;
    OK(MPI_File_open(comm, name, mode, info, &file));
    MPI_Info_free(&info);
    return file;
}

static MPI_File create(const char *name) { return open_on(WORLD, name, NEW_FILE, NULL); }

static void make_consistent(MPI_File file) {
    OK(MPI_File_sync(file));
    barrier();
    OK(MPI_File_sync(file));
}

static MPI_Offset size_of(MPI_File file) {
    MPI_Offset size = -1;
    OK(MPI_File_get_size(file, &size));
    return size;
}

/* Returns first, first + step, and so on. The last few results stay valid. */
static int *series(int first, int step) {
    static int values[4][MOST], next;
    int *v = values[next++ % LENGTH(values)];
    for (int i = 0; i < MOST; i++) v[i] = first + i * step;
    return v;
}

static int wrong(const int *got, const int *want, int count) {
    int n = 0;
    for (int i = 0; i < count; i++) n += got[i] != want[i];
    return n;
}

/* Deals the file's ints out to the ranks, one at a time. */
static void interleave(MPI_File file) {
    MPI_Datatype type;
    MPI_Type_create_resized(MPI_INT, 0, ranks * sizeof(int), &type);
    MPI_Type_commit(&type);
    OK(MPI_File_set_view(file, rank * sizeof(int), MPI_INT, type, "native", MPI_INFO_NULL));
    MPI_Type_free(&type);
}

/* Returns how many bytes the server has for a name, or -1. */
static long fetch(const char *name, int *into) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", server, name);
    FILE *file = fopen(path, "rb");
    if (!file) return -1;
    long got = fread(into, 1, (MOST + 1) * sizeof(int), file);
    fclose(file);
    return got;
}

/* Is collective. A count of -1 stands for no file. */
#define HOLDS(name, want, count) holds(__LINE__, name, want, count)
static void holds(int line, const char *name, const int *want, int count) {
    static int got[MOST + 1];
    barrier();
    if (rank == 0) {
        long bytes = fetch(name, got);
        expect(line, "bytes on the server", bytes, count < 0 ? -1 : count * 4);
        if (bytes == count * 4) expect(line, "wrong ints on the server", wrong(got, want, count), 0);
    }
    barrier();
}

#define READS(file, offset, want, count) reads(__LINE__, file, offset, want, count)
static void reads(int line, MPI_File file, MPI_Offset offset, const int *want, int count) {
    static int got[MOST];
    MPI_Status status = {0};
    memset(got, 0xee, sizeof got);
    expect_class(line, "read", MPI_File_read_at(file, offset, got, count, MPI_INT, &status), MPI_SUCCESS);
    expect(line, "ints read", count_of(&status, MPI_INT), count);
    expect(line, "wrong ints read", wrong(got, want, count), 0);
}

/* One rank makes a file that counts up from first, while the other waits. */
static void put(int maker, const char *name, int first, int count) {
    barrier();
    if (rank == maker) {
        MPI_File file = open_on(SELF, name, NEW_FILE, NULL);
        OK(MPI_File_write_at(file, 0, series(first, 1), count, MPI_INT, IGNORE));
        OK(MPI_File_close(&file));
    }
    barrier();
}

/* The given rank's host learns that a name is missing. */
static void probe(int prober, const char *name) {
    struct stat st;
    if (rank == prober) CHECK(stat(name, &st) != 0);
    barrier();
}

/* The blocks meet within a page. */
static void blocks(void) {
    enum { EACH = 2500 };
    for (int i = 0; i < REPEATS; i++) {
        MPI_File file = create(named("%d", i));
        OK(MPI_File_write_at_all(file, rank * EACH * 4, series(1 + rank * EACH, 1), EACH, MPI_INT, IGNORE));
        OK(MPI_File_close(&file));
        HOLDS(named("%d", i), series(1, 1), 2 * EACH);
    }
}

static void alternate_ints(void) {
    enum { EACH = 100 };
    MPI_File file = create(named("calls"));
    for (int i = rank; i < 2 * EACH; i += 2) OK(MPI_File_write_at(file, 4 * i, &(int){1 + i}, 1, MPI_INT, IGNORE));
    OK(MPI_File_close(&file));
    HOLDS(named("calls"), series(1, 1), 2 * EACH);

    /* Through a view, and over pages that both hosts have read. */
    file = open_on(WORLD, named("calls"), MPI_MODE_RDWR, NULL);
    READS(file, 0, series(1, 1), 2 * EACH);
    make_consistent(file);
    interleave(file);
    OK(MPI_File_write(file, series(1000 + rank, 2), 6 * EACH, MPI_INT, IGNORE));
    OK(MPI_File_close(&file));
    HOLDS(named("calls"), series(1000, 1), 12 * EACH);
}

static void sync_barrier_sync(void) {
    MPI_File file = create(named("a"));
    for (int turn = 0; turn < 6; turn++) {
        int writer = turn / 3, count = 1500 + 700 * (turn / 2);
        if (rank == writer) OK(MPI_File_write_at(file, 0, series(10000 * turn, 1), count, MPI_INT, IGNORE));
        make_consistent(file);
        if (turn % 2 == 0) EQUAL(size_of(file), 4 * count); /* asking may refresh a cache, so not always */
        READS(file, 0, series(10000 * turn, 1), count);
        make_consistent(file);
    }
    OK(MPI_File_close(&file));
    HOLDS(named("a"), series(50000, 1), 2900);
}

static void atomic_mode(void) {
    MPI_File file = create(named("a"));
    OK(MPI_File_set_atomicity(file, 1));
    for (int turn = 0; turn < 4; turn++) {
        if (rank == turn / 2) OK(MPI_File_write_at(file, 0, series(100 * turn, 1), 10, MPI_INT, IGNORE));
        barrier();
        READS(file, 0, series(100 * turn, 1), 10);
        barrier();
    }
    for (int turn = 0; turn < REPEATS; turn++) {
        static int got[3000];
        OK(MPI_File_write_at(file, 0, series(2 * turn + rank, 0), LENGTH(got), MPI_INT, IGNORE));
        OK(MPI_File_read_at(file, 0, got, LENGTH(got), MPI_INT, IGNORE));
        EQUAL(wrong(got, series(got[0], 0), LENGTH(got)), 0);
        EQUAL(got[0] / 2, turn);
        barrier();
    }
    OK(MPI_File_close(&file));
}

static void set_size(void) {
    MPI_File file = create(named("a"));
    OK(MPI_File_set_size(file, 4096));
    barrier();
    EQUAL(size_of(file), 4096);
    OK(MPI_File_close(&file));
    HOLDS(named("a"), series(0, 0), 1024);
}

static void shrink_and_grow(void) {
    put(1, named("a"), 1, 3000);
    MPI_File file = open_on(WORLD, named("a"), MPI_MODE_RDWR, NULL);
    READS(file, 0, series(1, 1), 3000);
    make_consistent(file);
    OK(MPI_File_set_size(file, 400));
    barrier();
    EQUAL(size_of(file), 400);
    barrier();
    OK(MPI_File_set_size(file, 12000));
    make_consistent(file);
    int *want = series(0, 0);
    memcpy(want, series(1, 1), 400);
    READS(file, 0, want, 3000);
    OK(MPI_File_close(&file));
    HOLDS(named("a"), want, 3000);
}

/* An NFS client does not send a truncation to the size that it remembers. */
static void set_remembered_size(void) {
    for (int grower = 0; grower < 2; grower++) {
        put(1 - grower, named("%d", grower), 1, 100);
        MPI_File file = open_on(WORLD, named("%d", grower), MPI_MODE_RDWR, NULL);
        EQUAL(size_of(file), 400);
        make_consistent(file);
        if (rank == grower) OK(MPI_File_write_at(file, 400, series(101, 1), 2000, MPI_INT, IGNORE));
        make_consistent(file);
        OK(MPI_File_set_size(file, 400));
        barrier();
        EQUAL(size_of(file), 400);
        OK(MPI_File_close(&file));
        HOLDS(named("%d", grower), series(1, 1), 100);
    }
}

/* The file has shrunk since the hosts last saw its size. */
static void short_read(void) {
    put(0, named("a"), 1, 3000);
    MPI_File file = open_on(WORLD, named("a"), MPI_MODE_RDWR, NULL);
    READS(file, 0, series(1, 1), 3000);
    make_consistent(file);
    OK(MPI_File_set_size(file, 4 * 1101));
    make_consistent(file);
    for (int from = 0; from <= 1200; from += 600) {
        int *got = series(-1, 0), left = from < 1101 ? 1101 - from : 0;
        MPI_Status status = {0};
        OK(MPI_File_read_at(file, 4 * from, got, 3000, MPI_INT, &status));
        EQUAL(count_of(&status, MPI_INT), left);
        EQUAL(wrong(got, series(1 + from, 1), left), 0);
        EQUAL(wrong(got + left, series(-1, 0), MOST - left), 0);
    }
    OK(MPI_File_close(&file));
}

static void appending(void) {
    put(0, named("a"), 1, 300);
    for (int turn = 1; turn <= 4; turn++) {
        MPI_File file = open_on(WORLD, named("a"), MPI_MODE_WRONLY | MPI_MODE_APPEND, NULL);
        MPI_Offset own = -1, shared = -1;
        OK(MPI_File_get_position(file, &own));
        OK(MPI_File_get_position_shared(file, &shared));
        EQUAL(own, 1200 * turn);
        EQUAL(shared, 1200 * turn);
        barrier();
        if (rank == turn % 2) OK(MPI_File_write(file, series(1 + 300 * turn, 1), 300, MPI_INT, IGNORE));
        OK(MPI_File_close(&file));
        barrier();
    }
    HOLDS(named("a"), series(1, 1), 1500);
}

static void ordered_writes(void) {
    MPI_File file = create(named("a"));
    for (int i = 0; i < 20; i++) OK(MPI_File_write_ordered(file, series(1 + 100 * i + 30 * rank, 1), rank ? 70 : 30, MPI_INT, IGNORE));
    OK(MPI_File_close(&file));
    HOLDS(named("a"), series(1, 1), 2000);
}

static void shared_writes(void) {
    enum { RECORDS = 10, RECORD = 25 };
    MPI_File file = create(named("a"));
    for (int i = 0; i < RECORDS; i++) OK(MPI_File_write_shared(file, series(1 + 2 * i + rank, 0), RECORD, MPI_INT, IGNORE));
    OK(MPI_File_close(&file));
    barrier();
    static int got[MOST + 1];
    EQUAL(fetch(named("a"), got), 2 * RECORDS * RECORD * 4);
    int next[] = {1, 2}; /* each rank's records are whole, and in its order */
    for (int *record = got; record < got + 2 * RECORDS * RECORD; record += RECORD) {
        int *due = &next[record[0] % 2 == 0];
        EQUAL(wrong(record, series(*due, 0), RECORD), 0);
        *due += 2;
    }
}

/* With one aggregator, the other host has written this rank's bytes. */
static void own_collective_write(void) {
    const char *hints[] = {"cb_nodes", "1", "romio_cb_write", "enable", NULL};
    MPI_File file = open_on(WORLD, named("a"), NEW_FILE, hints);
    interleave(file);
    for (int turn = 1; turn <= 3; turn++) {
        OK(MPI_File_write_at_all(file, 0, series(10000 * turn + rank, 2), 700 * turn, MPI_INT, IGNORE));
        READS(file, 0, series(10000 * turn + rank, 2), 700 * turn);
    }
    OK(MPI_File_close(&file));
    HOLDS(named("a"), series(30000, 1), 4200);
}

/* Each rank writes 100 ints on its own, and the file then counts up from first. */
static void write_and_close(MPI_File file, int first) {
    OK(MPI_File_write_at(file, 400 * rank, series(first + 100 * rank, 1), 100, MPI_INT, IGNORE));
    OK(MPI_File_close(&file));
}

static void create_after_probe(void) {
    for (int i = 0; i < REPEATS; i++) {
        const char *name = named("%d", i);
        if (i % 4 < 2) probe(i % 2, name);
        else if (rank == i % 2) FAILS(MPI_File_delete(name, MPI_INFO_NULL), MPI_ERR_NO_SUCH_FILE);
        barrier();
        write_and_close(create(name), 1);
        HOLDS(name, series(1, 1), 200);
    }
}

static void create_after_delete(void) {
    for (int i = 0; i < REPEATS; i++) {
        write_and_close(open_on(WORLD, named("a"), NEW_FILE | (i % 4 < 2 ? 0 : MPI_MODE_EXCL), NULL), 1000 * i);
        HOLDS(named("a"), series(1000 * i, 1), 200);
        if (rank == i % 2) OK(MPI_File_delete(named("a"), MPI_INFO_NULL));
        HOLDS(named("a"), NULL, -1);
    }
}

static void exclusive_create(void) {
    for (int i = 0; i < 2 * REPEATS; i++) {
        const char *name = named("%d", i);
        probe(i % 3, name);
        MPI_File file;
        int code = MPI_File_open(SELF, name, NEW_FILE | MPI_MODE_EXCL, MPI_INFO_NULL, &file), won = code == MPI_SUCCESS, all[2];
        if (won) {
            OK(MPI_File_write(file, &rank, 1, MPI_INT, IGNORE));
            OK(MPI_File_close(&file));
        } else {
            FAILS(code, MPI_ERR_FILE_EXISTS);
        }
        MPI_Allgather(&won, 1, MPI_INT, all, 1, MPI_INT, WORLD);
        EQUAL(all[0] + all[1], 1);
        HOLDS(name, &all[1], 1);
    }
}

static void delete_after_probe(void) {
    for (int prober = 0; prober < 2; prober++) {
        const char *name = named("%d", prober);
        probe(prober, name);
        put(1 - prober, name, 1, 10);
        if (rank == prober) OK(MPI_File_delete(name, MPI_INFO_NULL));
        HOLDS(name, NULL, -1);
    }
}

static void open_after_probe(void) {
    for (int prober = 0; prober < 2; prober++) {
        const char *name = named("%d", prober);
        probe(prober, name);
        put(1 - prober, name, 1, 10);
        MPI_File file = open_on(WORLD, name, MPI_MODE_RDONLY, NULL);
        READS(file, 0, series(1, 1), 10);
        OK(MPI_File_close(&file));
    }
}

/* As a program keeps its last checkpoint. */
static void create_after_rename(void) {
    for (int mover = 0; mover < 2; mover++) {
        const char *name = named("%d", mover), *old = named("%d.old", mover);
        write_and_close(create(name), 1);
        barrier();
        if (rank == mover) EQUAL(rename(name, old), 0);
        barrier();
        write_and_close(create(name), 1000);
        HOLDS(name, series(1000, 1), 200);
        HOLDS(old, series(1, 1), 200);
    }
}

static void new_directory(void) {
    for (int maker = 0; maker < 2; maker++) {
        const char *directory = named("%d", maker), *name = named("%d/a", maker);
        probe(1 - maker, directory);
        if (rank == maker) EQUAL(mkdir(directory, 0777), 0);
        barrier();
        write_and_close(create(name), 1);
        HOLDS(name, series(1, 1), 200);
    }
}

static void rename_after_open(void) {
    for (int mover = 0; mover < 2; mover++) {
        const char *name = named("%d", mover), *moved = named("%d.moved", mover);
        MPI_File file = create(name);
        barrier();
        if (rank == mover) EQUAL(rename(name, moved), 0);
        put(mover, name, 5000, 10);
        write_and_close(file, 1);
        HOLDS(moved, series(1, 1), 200);
        HOLDS(name, series(5000, 1), 10);
    }
}

/* NFS keeps an unlinked file only for the host that unlinked it, so a second link keeps this one. */
static void unlink_after_open(void) {
    for (int remover = 0; remover < 2; remover++) {
        const char *name = named("%d", remover), *kept = named("%d.kept", remover);
        MPI_File file = create(name);
        barrier();
        if (rank == remover) CHECK(link(name, kept) == 0 && unlink(name) == 0);
        put(remover, name, 5000, 10);
        write_and_close(file, 1);
        HOLDS(kept, series(1, 1), 200);
        HOLDS(name, series(5000, 1), 10);
    }
}

/* A scratch file, which has no name left at all. */
static void unlink_last_name(void) {
    MPI_File file = create(named("a"));
    barrier();
    if (rank == 0) EQUAL(unlink(named("a")), 0);
    barrier();
    OK(MPI_File_write_at(file, 400 * rank, series(1 + 100 * rank, 1), 100, MPI_INT, IGNORE));
    make_consistent(file);
    READS(file, 0, series(1, 1), 200);
    barrier();
    OK(MPI_File_close(&file));
    HOLDS(named("a"), NULL, -1);
}

static void chdir_after_open(void) {
    const char *name = named("a"), *directory = named("%d", rank), *decoy = named("%d/%s", rank, name);
    EQUAL(mkdir(directory, 0777), 0);
    EQUAL(close(creat(decoy, 0666)), 0);
    MPI_File file = create(name);
    EQUAL(chdir(directory), 0);
    write_and_close(file, 1);
    EQUAL(chdir(".."), 0);
    HOLDS(name, series(1, 1), 200);
    for (int r = 0; r < 2; r++) HOLDS(named("%d/%s", r, name), NULL, 0);
}

/* Returns a hint's value, or -1 if it has none. */
static long long hint(MPI_File file, const char *key) {
    MPI_Info info;
    char value[64];
    int found = 0, code = MPI_File_get_info(file, &info);
    OK(code);
    if (code != MPI_SUCCESS) return -1;
    MPI_Info_get(info, key, sizeof value - 1, value, &found);
    MPI_Info_free(&info);
    return found ? atoll(value) : -1;
}

static const char *const striped[] = {"striping_unit", "8388608", "striping_factor", "3", NULL};

/* For a file system that has no layouts. */
static void layout_not_set(void) {
    MPI_File file = open_on(WORLD, named("a"), NEW_FILE, striped);
    CHECK(hint(file, "striping_unit") != 8388608);
    CHECK(hint(file, "striping_factor") != 3);
    OK(MPI_File_close(&file));
}

/* For one that has. The second open's hints come too late. */
static void layout_set(void) {
    const char *other[] = {"striping_unit", "65536", "striping_factor", "5", NULL};
    for (int again = 0; again < 2; again++) {
        MPI_File file = open_on(WORLD, named("a"), NEW_FILE, again ? other : striped);
        EQUAL(hint(file, "striping_unit"), 8388608);
        EQUAL(hint(file, "striping_factor"), 3);
        OK(MPI_File_close(&file));
    }
}

#define CASE(name) {#name, name}
static const struct {
    const char *name;
    void (*run)(void);
} cases[] = {
    CASE(blocks), CASE(alternate_ints), CASE(sync_barrier_sync), CASE(atomic_mode),
    CASE(set_size), CASE(shrink_and_grow), CASE(set_remembered_size), CASE(short_read),
    CASE(appending), CASE(ordered_writes), CASE(shared_writes), CASE(own_collective_write),
    CASE(create_after_probe), CASE(create_after_delete), CASE(exclusive_create), CASE(delete_after_probe),
    CASE(open_after_probe), CASE(create_after_rename), CASE(new_directory),
    CASE(rename_after_open), CASE(unlink_after_open), CASE(unlink_last_name), CASE(chdir_after_open),
    CASE(layout_not_set), CASE(layout_set),
};

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    find_place();
    if (ranks != 2 || argc < 2) failed(__LINE__, "usage", "hosts SERVER CASE..., on two ranks");
    setvbuf(stdout, NULL, _IOLBF, 0);
    server = argv[1];
    for (int a = 2; a < argc; a++)
        for (int i = 0; i < LENGTH(cases); i++) {
            if (strcmp(argv[a], cases[i].name)) continue;
            context = cases[i].name, failures = 0;
            cases[i].run();
            MPI_Allreduce(MPI_IN_PLACE, &failures, 1, MPI_INT, MPI_SUM, WORLD);
            if (rank == 0) printf("%s: %s\n", context, failures ? "failed" : "passed");
        }
    return MPI_Finalize();
}
