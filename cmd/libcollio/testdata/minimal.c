/* Calls nothing that Collio does not define, so a linker may leave MPI out. */
#include <mpi.h>

int main(int argc, char **argv) {
    MPI_File file;
    return MPI_Init(&argc, &argv) ||
           MPI_File_open(MPI_COMM_WORLD, "minimal", MPI_MODE_CREATE | MPI_MODE_WRONLY, MPI_INFO_NULL, &file) ||
           MPI_File_write_ordered(file, "ab", 2, MPI_CHAR, MPI_STATUS_IGNORE) || MPI_File_close(&file) || MPI_Finalize();
}
