! Stands for the reader's Fortran program.
program solver
  use mpi
  implicit none
  integer :: f, error
  call MPI_Init(error)
  call MPI_File_open(MPI_COMM_WORLD, "fortran.bin", MPI_MODE_CREATE + MPI_MODE_WRONLY, MPI_INFO_NULL, f, error)
  if (error /= MPI_SUCCESS) stop 1
  call MPI_File_close(f, error)
  call MPI_Finalize(error)
end program
