"""Write the files in golden/, which tests without Python take as NumPy's word.

Usage: python3 golden.py DIRECTORY
"""

import sys
import warnings
from pathlib import Path

import numpy as np

RECORD = np.dtype(
    [
        (("a title", "id"), ">u2"),
        ("où", [("xy", "<f4", (2,)), ("it's", "S3")]),
        ("when", "<M8[10ms]"),
        ("name", "<U2"),
    ],
    align=True,
)


def main(directory: Path) -> None:
    warnings.simplefilter("ignore")  # about format 3.0
    cube = np.arange(60).reshape(3, 4, 5)
    records = np.frombuffer(bytes(i % 251 for i in range(6 * RECORD.itemsize)), RECORD).reshape(2, 3)
    arrays: dict[str, np.ndarray] = {
        "vector": np.arange(184, dtype="<i2"),
        "scalar": np.array(2.5, "<f8"),
        "empty": np.zeros((3, 0, 2), "<f4"),
        "cube": cube.astype("<f8"),
        "cube_fortran": np.asfortranarray(cube.astype("<f8")),
        "cube_big_fortran": np.asfortranarray(cube.astype(">f8")),
        "cube_cut": cube.astype("<f8")[::-1, 1, None, -4::2].copy(),
        "complex_big": (np.arange(6) - 1j * np.arange(6) ** 2).astype(">c8"),
        "bool": np.array([True, False, True]),
        "records": records,
        "records_cut": records.view(f"V{RECORD.itemsize}")[:, ::-2].copy().view(RECORD),
        "version3": np.zeros(2, [("温度", "<f4")]),
        "objects": np.array([1, "a", None], object),
    }
    for name, array in arrays.items():
        np.save(directory / name, array)
    with open(directory / "version2.npy", "wb") as f:
        np.lib.format.write_array(f, arrays["cube"], version=(2, 0))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
