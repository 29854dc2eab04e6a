"""Writes contiguous, chunked and compressed datasets through h5py, and reads them back."""
import h5py
import numpy as np
from mpi4py import MPI

comm = MPI.COMM_WORLD
whole = np.arange(60 * 30 * comm.size, dtype="i4").reshape(60, 30 * comm.size)
mine = np.s_[:, 30 * comm.rank:30 * comm.rank + 30]
layouts = {"contiguous": {}, "chunked": {"chunks": (16, 20)}, "compressed": {"chunks": (16, 20), "compression": "gzip"}}

with h5py.File("python.h5", "w", driver="mpio", comm=comm) as file:
    file.attrs["ranks"] = comm.size
    for name, layout in layouts.items():
        together = file.create_dataset(f"collective/{name}", whole.shape, whole.dtype, **layout)
        with together.collective:
            together[mine] = whole[mine]
        if "compression" not in layout:  # HDF5 compresses in parallel only collectively
            file.create_dataset(f"independent/{name}", whole.shape, whole.dtype, **layout)[mine] = whole[mine]

with h5py.File("python.h5", "r", driver="mpio", comm=comm) as file:
    for group in file.values():
        for dataset in group.values():
            assert (dataset[...] == whole).all(), dataset.name
            with dataset.collective:
                assert (dataset[comm.rank::comm.size] == whole[comm.rank::comm.size]).all(), dataset.name
