/* dump_applications PATTERN RANK RANKS: prints what applications.c plans for one
 * rank, as int64 files, words in a file and words held, and then the buffer. */
#define main applications_main
#include "../../../../bench/peers/applications.c"
#undef main

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    rank = atoi(argv[2]);
    ranks = atoi(argv[3]);
    for (size_t i = 0; i < sizeof patterns / sizeof *patterns; i++)
        if (!strcmp(patterns[i].name, argv[1])) patterns[i].plan();
    int64_t counts[] = {files, total, held};
    fwrite(counts, sizeof counts, 1, stdout);
    fwrite(want, sizeof *want, held, stdout);
    return MPI_Finalize();
}
