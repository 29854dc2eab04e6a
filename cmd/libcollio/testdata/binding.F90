! Uses MPI-IO through one Fortran binding, chosen by -DMPIF_H, -DUSE_MPI or
! -DUSE_MPI_F08. With the argument "strict", it also checks what the hosts' own
! libraries get wrong.
#ifdef USE_MPI_F08
#define HANDLE(kind) type(kind)
#define STATUS_TYPE type(MPI_Status)
#define VALUE_OF(handle) handle%MPI_VAL
#else
#define HANDLE(kind) integer
#define STATUS_TYPE integer, dimension(MPI_STATUS_SIZE)
#define VALUE_OF(handle) handle
#endif

module checks
#if defined USE_MPI_F08
  use mpi_f08
#elif defined USE_MPI
  use mpi
#endif
  implicit none
#ifdef MPIF_H
  include 'mpif.h'
#endif
  integer :: e, calls = 0, seen_file = -1
contains
  subroutine check(ok, line)
    logical, intent(in) :: ok
    integer, intent(in) :: line
    if (ok) return
    print *, 'failed on line', line
    call MPI_Abort(MPI_COMM_WORLD, 1, e)
  end subroutine

  subroutine on_error(file, code)
    HANDLE(MPI_File) :: file
    integer :: code
    calls = calls + 1
    seen_file = VALUE_OF(file)
  end subroutine
end module

#define CHECK(condition) call check(condition, __LINE__)
#define OK CHECK(e == MPI_SUCCESS)

program binding
  use checks
  implicit none
  integer, parameter :: rows = 6, columns = 5
  integer(MPI_OFFSET_KIND), parameter :: zero = 0
  integer :: rank, ranks, i, j, n, code, mine(3)
  integer(MPI_OFFSET_KIND) :: offset
  double precision, asynchronous :: field(rows, columns), back(rows, columns)
  logical :: flag
  character(len=MPI_MAX_ERROR_STRING) :: text
  character(len=40) :: name = 'field', mode
  HANDLE(MPI_File) :: f
  HANDLE(MPI_Datatype) :: tile, etype, filetype
  HANDLE(MPI_Request) :: request
  HANDLE(MPI_Info) :: info
  HANDLE(MPI_Errhandler) :: handler
  STATUS_TYPE :: status

  call get_command_argument(1, mode)
  call MPI_Init(e)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, e)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks, e)
  field = reshape([((100 * j + rank * rows + i, i = 1, rows), j = 1, columns)], shape(field))

  call MPI_Info_create(info, e)
  call MPI_Info_set(info, 'cb_buffer_size', '4096', e)
  call MPI_File_open(MPI_COMM_WORLD, name, MPI_MODE_CREATE + MPI_MODE_RDWR, info, f, e); OK
  call MPI_Info_free(info, e)
  call MPI_Type_create_subarray(2, [rows * ranks, columns], [rows, columns], [rows * rank, 0], &
                                MPI_ORDER_FORTRAN, MPI_DOUBLE_PRECISION, tile, e)
  call MPI_Type_commit(tile, e)
  call MPI_File_set_view(f, zero, MPI_DOUBLE_PRECISION, tile, 'native', MPI_INFO_NULL, e); OK
  call MPI_Type_free(tile, e)

  call MPI_File_write_all(f, field, size(field), MPI_DOUBLE_PRECISION, status, e); OK
  call MPI_Get_count(status, MPI_DOUBLE_PRECISION, n, e)
  CHECK(n == size(field))
  call MPI_File_iwrite(f, field, size(field), MPI_DOUBLE_PRECISION, request, e); OK
  call MPI_Wait(request, status, e); OK
  call MPI_File_sync(f, e); OK
  call MPI_File_get_position(f, offset, e); OK
  CHECK(offset == 2 * size(field))
  back = 0
  call MPI_File_read_at_all_begin(f, zero, back, size(back), MPI_DOUBLE_PRECISION, e); OK
  call MPI_File_read_at_all_end(f, back, MPI_STATUS_IGNORE, e); OK
  CHECK(all(back == field))

  call MPI_File_get_view(f, offset, etype, filetype, text(1:MPI_MAX_DATAREP_STRING), e); OK
  call MPI_Type_size(filetype, n, e)
  CHECK(etype == MPI_DOUBLE_PRECISION .and. n == 8 * size(field) .and. text(1:6) == 'native')
  call MPI_Type_free(filetype, e)
  call MPI_File_set_atomicity(f, .true., e); OK
  call MPI_File_get_atomicity(f, flag, e); OK
  CHECK(flag)
  call MPI_File_close(f, e); OK
  CHECK(f == MPI_FILE_NULL)

  mine = rank
  call MPI_File_open(MPI_COMM_WORLD, 'ordered', MPI_MODE_CREATE + MPI_MODE_WRONLY, MPI_INFO_NULL, f, e); OK
  call MPI_File_write_ordered(f, mine, size(mine), MPI_INTEGER, MPI_STATUS_IGNORE, e); OK
  if (mode == 'strict') then
    call MPI_File_create_errhandler(on_error, handler, e); OK
    call MPI_File_set_errhandler(f, handler, e); OK
    call MPI_Errhandler_free(handler, e)
    call MPI_File_read(f, mine, size(mine), MPI_INTEGER, MPI_STATUS_IGNORE, code)
    call MPI_Error_class(code, n, e)
    CHECK(n == MPI_ERR_ACCESS .and. calls == 1 .and. seen_file == VALUE_OF(f))
    call MPI_Error_string(code, text, n, e)
    CHECK(index(text(1:n), 'ordered') > 0)
  end if
  call MPI_File_close(f, e); OK
  call MPI_Finalize(e)
end program
