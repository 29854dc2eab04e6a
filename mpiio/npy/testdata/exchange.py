"""Check the DTYPE.ORDER.npy files in a directory, and write each again big-endian.

Element number i of a 5×6×7 array, counted in C order, is i % 100, with -i as its
imaginary part; or, as a bool, whether i is odd.
"""

import sys
from pathlib import Path

import numpy as np


def main(directory: Path) -> None:
    i = np.arange(5 * 6 * 7).reshape(5, 6, 7)
    paths = list(directory.glob("*.npy"))
    for path in paths:
        name, order, _ = path.name.split(".")
        dtype = np.dtype(name)
        want = {"b": i % 2, "c": i % 100 - 1j * i}.get(dtype.kind, i % 100).astype(dtype)
        got = np.load(path)
        assert got.dtype == dtype and got.flags[order] and np.array_equal(got, want), path
        np.save(f"{path}.big.npy", want.astype(dtype.newbyteorder(">"), order=order))
    print(len(paths))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
