"""Writes and reads arrays through mpi4py, which loads MPI long after the process starts."""
import numpy as np
from mpi4py import MPI

comm = MPI.COMM_WORLD
whole = np.arange(12 * 5 * comm.size, dtype="f8").reshape(12, 5 * comm.size)
mine = whole[:, 5 * comm.rank:5 * comm.rank + 5].copy()


def blocks() -> None:
    file = MPI.File.Open(comm, "blocks", MPI.MODE_CREATE | MPI.MODE_RDWR)
    tile = MPI.DOUBLE.Create_subarray(whole.shape, mine.shape, (0, 5 * comm.rank)).Commit()
    file.Set_view(0, MPI.DOUBLE, tile)
    tile.Free()
    status = MPI.Status()
    file.Write_all(mine, status)
    assert status.Get_count(MPI.DOUBLE) == mine.size
    file.Sync()

    back, token = np.zeros_like(mine), np.zeros(1, "i4")
    MPI.Request.Waitall([
        comm.Irecv(token, (comm.rank - 1) % comm.size),
        file.Iread_at_all(0, back),
        comm.Isend(np.ones(1, "i4"), (comm.rank + 1) % comm.size),
    ])
    assert (back == mine).all() and token[0] == 1
    assert MPI.File.f2py(file.py2f()) == file and file.Get_group().size == comm.size
    file.Close()
    comm.Barrier()
    assert (np.fromfile("blocks").reshape(whole.shape) == whole).all()


def log() -> None:
    file = MPI.File.Open(comm, "log", MPI.MODE_CREATE | MPI.MODE_WRONLY)
    file.Write_ordered(f"rank {comm.rank} {'.' * comm.rank}\n".encode())
    file.Close()


def missing() -> None:
    try:
        MPI.File.Open(comm, "missing")
    except MPI.Exception as error:
        assert error.Get_error_class() == MPI.ERR_NO_SUCH_FILE
    else:
        raise AssertionError("opened a file that does not exist")


blocks()
log()
missing()
