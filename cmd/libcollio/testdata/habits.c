/* What existing programs do, and expect to work. */
#include <pthread.h>

#include "check.h"

/* Rank 0 deletes the old file, late, and nobody waits for it before opening. */
static void delete_then_open(void) {
    for (int round = 0; round < 5; round++) {
        if (rank == 0) {
            usleep(5000);
            MPI_File_delete("restart", MPI_INFO_NULL);
        }
        MPI_File f = open_file("lustre:restart", NEW_FILE);
        OK(MPI_File_write_at(f, 4 * rank, &round, 1, MPI_INT, MPI_STATUS_IGNORE));
        OK(MPI_File_close(&f));
        int got[64];
        EQUAL(slurp("restart", got, sizeof got), 4 * ranks);
        for (int i = 0; i < ranks; i++) EQUAL(got[i], round);
        MPI_Barrier(WORLD);
    }
    MPI_File f = open_file("at 12:30", NEW_FILE);
    OK(MPI_File_close(&f));
    CHECK(access("at 12:30", F_OK) == 0);
}

static const char *hint(MPI_File f, const char *key) {
    static char value[MPI_MAX_INFO_VAL + 1];
    MPI_Info info;
    int found;
    OK(MPI_File_get_info(f, &info));
    MPI_Info_get(info, key, MPI_MAX_INFO_VAL, value, &found);
    OK(MPI_File_set_info(f, info));
    MPI_Info_free(&info);
    return found ? value : "";
}

static void hints(void) {
    MPI_Info info;
    MPI_File f;
    MPI_Info_create(&info);
    MPI_Info_set(info, "cb_buffer_size", "4 megs");
    MPI_Info_set(info, "cb_node", "1");
    OK(MPI_File_open(WORLD, "hinted", NEW_FILE, info, &f));
    const char *unused = hint(f, "collio_unused");
    CHECK(strstr(unused, "cb_buffer_size") && strstr(unused, "cb_node"));

    MPI_Info_set(info, "cb_buffer_size", "8192");
    OK(MPI_File_set_view(f, 0, MPI_INT, MPI_INT, "native", rank == 0 ? info : MPI_INFO_NULL));
    CHECK(!strcmp(hint(f, "cb_buffer_size"), "8192"));
    OK(MPI_File_close(&f));

    MPI_Info_set(info, "cb_config_list", "a-host-of-another-cluster:1");
    MPI_Info_set(info, "collio_dispatch", "no_such_policy");
    OK(MPI_File_open(WORLD, "hinted", NEW_FILE, info, &f));
    OK(MPI_File_write_ordered(f, &rank, 1, MPI_INT, MPI_STATUS_IGNORE));
    OK(MPI_File_close(&f));
    MPI_Info_free(&info);

    const char *unfit[][2] = {{"collio_placement", "no_such_placement"}, {"collio_aggregator_list", "0,4096"},
                              {"collio_placement", "list"}, {"collio_subfile_shape", "8x8"}};
    for (int i = 0; i < LENGTH(unfit); i++) {
        context = unfit[i][1];
        MPI_Info_create(&info);
        MPI_Info_set(info, "cb_buffer_size", "8192");
        MPI_Info_set(info, "collio_subfile_chunk", "4x4x4"); /* one dimension too many for the shape */
        MPI_Info_set(info, unfit[i][0], unfit[i][1]);
        OK(MPI_File_open(WORLD, "unfit", NEW_FILE | MPI_MODE_DELETE_ON_CLOSE, info, &f));
        CHECK(!strcmp(hint(f, "cb_buffer_size"), "8192"));
        OK(MPI_File_close(&f));
        MPI_Info_free(&info);
    }
    context = "";

    if (rank == 0) {
        FILE *text = fopen("hints.txt", "w");
        fputs("cb_buffer_size 16384\n", text);
        fclose(text);
    }
    setenv("ROMIO_HINTS", "hints.txt", 1);
    f = open_file("hinted", NEW_FILE);
    CHECK(!strcmp(hint(f, "cb_buffer_size"), "16384"));
    OK(MPI_File_close(&f));
    unsetenv("ROMIO_HINTS");
}

/* The communicator is freed while the file is open, and its ranks are in another order. */
static void write_in_reverse(MPI_Comm *comm, const char *name) {
    MPI_File f;
    int place, size, got[64];
    MPI_Comm_rank(*comm, &place);
    MPI_Comm_size(*comm, &size);
    OK(MPI_File_open(*comm, name, NEW_FILE, MPI_INFO_NULL, &f));
    MPI_Comm_free(comm);
    OK(MPI_File_write_ordered(f, &place, 1, MPI_INT, MPI_STATUS_IGNORE));
    OK(MPI_File_close(&f));
    EQUAL(slurp(name, got, sizeof got), 4 * size);
    for (int i = 0; i < size; i++) EQUAL(got[i], i);
}

struct task {
    MPI_Comm comm;
    char name[16];
};

static void *work(void *argument) {
    struct task *task = argument;
    write_in_reverse(&task->comm, task->name);
    return NULL;
}

static void threads(void) {
    struct task tasks[3];
    pthread_t ids[3];
    for (int i = 0; i < 3; i++) {
        int color = i == 0 ? rank % 2 : 0;
        MPI_Comm_split(WORLD, color, -rank, &tasks[i].comm);
        snprintf(tasks[i].name, sizeof tasks[i].name, "thread.%d.%d", i, color);
    }
    for (int i = 0; i < 3; i++) pthread_create(&ids[i], NULL, work, &tasks[i]);
    for (int i = 0; i < 3; i++) pthread_join(ids[i], NULL);
}

/* HDF5 closes its files like this. */
static int order[2], farewells;
static int farewell(MPI_Comm comm, int keyval, void *file, void *which) {
    order[farewells++] = (long)which;
    OK(MPI_File_write_ordered(*(MPI_File *)file, &rank, 1, MPI_INT, MPI_STATUS_IGNORE));
    return MPI_SUCCESS;
}

int main(int argc, char **argv) {
    int level;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_MULTIPLE, &level);
    EQUAL(level, MPI_THREAD_MULTIPLE);
    find_place();

    /* This would catch any of Collio's messages that strayed into the program's communicator. */
    MPI_Request wildcard;
    int stray, done;
    MPI_Irecv(&stray, 1, MPI_INT, MPI_ANY_SOURCE, MPI_ANY_TAG, WORLD, &wildcard);
    delete_then_open();
    hints();
    threads();
    MPI_Test(&wildcard, &done, MPI_STATUS_IGNORE);
    CHECK(!done);
    MPI_Cancel(&wildcard);
    MPI_Wait(&wildcard, MPI_STATUS_IGNORE);

    MPI_File left_open = open_file("left open", NEW_FILE);
    open_file("scratch", NEW_FILE | MPI_MODE_DELETE_ON_CLOSE);
    int keyval;
    for (long which = 0; which < 2; which++) {
        MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, farewell, &keyval, (void *)which);
        MPI_Comm_set_attr(MPI_COMM_SELF, keyval, &left_open);
        MPI_Comm_free_keyval(&keyval);
    }
    MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, MPI_COMM_NULL_DELETE_FN, &keyval, NULL);
    MPI_Comm_set_attr(MPI_COMM_SELF, keyval, NULL);
    MPI_Comm_delete_attr(MPI_COMM_SELF, keyval);
    MPI_Comm_free_keyval(&keyval);
    MPI_Finalize();

    int got[128];
    CHECK(farewells == 2 && order[0] == 1 && order[1] == 0);
    EQUAL(slurp("left open", got, sizeof got), 8 * ranks);
    CHECK(access("scratch", F_OK) != 0);
    return 0;
}
