/* With -DLIBRARY, the least of an MPI that Collio does not know; otherwise, a program that uses it. */
int MPI_Init(int *argc, char ***argv);

#ifdef LIBRARY
int PMPI_Comm_rank(int comm, int *rank) { return *rank = 0; }
int PMPI_Init(int *argc, char ***argv) { return *argc = 0; }
int MPI_Init(int *argc, char ***argv) { return PMPI_Init(argc, argv); }
#else
int main(int argc, char **argv) { return MPI_Init(&argc, &argv) || argc != 0; }
#endif
