"""NumPy's answers for the tests of collio slice.

oracle.py make DIRECTORY    writes N.in.npy and N.want.npy, and prints the cases as JSON
oracle.py check DIRECTORY   loads each N.got.npy and compares it with N.want.npy
"""

import json
import math
import random
import sys
import warnings
from pathlib import Path

import numpy as np

CASES = 1500
MAX_HEADER = 1 << 20

SCALARS = "? i1 u1 <i2 >u2 <i4 >i4 <u8 >i8 <f2 >f4 <f8 >f8 longdouble <c8 >c16 clongdouble S1 S13 <U3 >U5 V7 V0"
TIMES = "<M8[ns] >M8[D] <m8[25us] M8"
DTYPES = [np.dtype(d) for d in (SCALARS + " " + TIMES).split()] + [
    np.dtype([]),
    np.dtype([("x", "<f4"), ("y", ">i2", (2, 3))]),
    np.dtype([("a", "u1"), ("b", [("c", "<f8"), ("d", "S3")], (2,)), ("e", "<M8[s]")], align=True),
    np.dtype({"names": ["p", "q"], "formats": ["<i2", "<U2"], "offsets": [3, 9], "itemsize": 29}),
    np.dtype([(("a title", "t"), "<i4"), ((7, "u"), "u1"), ("O", "<i2", (0,))]),
    np.dtype([("nested", ("<f4", (2,)), (3,))]),
    np.dtype([("it's", "u1"), ("\"'\\\n", "u1"), ("}, 'shape': (1L,)", "u1")]),
    np.dtype([("é\x85ÿ", "<i2")]),
    np.dtype([("温度", "<f4"), ("𝛼\ud800", "u1")]),
]
WIDE = np.dtype([(f"field{i}", "u1") for i in range(4000)])  # needs format 2.0


def random_term(r: random.Random) -> str:
    def bound() -> str:
        return r.choice(["", "", "", "None", str(r.randint(-9, 9)), str(r.randint(-3, 3)), str(r.choice([-1, 1]) * 10**30)])

    step = r.choice(["", "", ":", ":-1", ":-1", ":2", ":-2", ":3", f":{r.randint(-8, 8)}", f":{bound()}"])
    return r.choice([f"{bound()}:{bound()}{step}"] * 4 + [":" + step] * 5 + [str(r.randint(-4, 4))] * 2 + ["...", "None"])


def make_case(r: random.Random, stem: Path, dtype: np.dtype) -> dict[str, object]:
    shape = [r.choice([0, 1] + list(range(2, 8)) * 3) for _ in range(r.randint(0, 4))]
    stored = r.choice("CF")
    data = bytearray(r.randbytes(math.prod(shape) * dtype.itemsize))
    # NumPy does not copy the padding of records, so it is given opaque elements.
    opaque = np.ndarray(shape, f"V{dtype.itemsize}", data, order=stored)
    array = np.ndarray(shape, dtype, data, order=stored)
    with open(f"{stem}.in.npy", "wb") as f:
        np.lib.format.write_array(f, array, version=r.choice([None, None, (3, 0)]))

    index = ",".join(random_term(r) for _ in range(r.randint(0, len(shape) + 1)))
    order = r.choice(["", "C", "F"])
    case: dict[str, object] = {"index": index, "order": order}
    try:
        chosen = np.asarray(eval(f"a[{index or '()'}]", {"a": opaque}))
    except (IndexError, ValueError) as error:
        return case | {"error": str(error)}
    if r.random() < 0.3:
        axes = r.sample(range(chosen.ndim), chosen.ndim)
        chosen, case["axes"] = chosen.transpose(axes), axes
    order = order or ("F" if np.lib.format.header_data_from_array_1_0(array)["fortran_order"] else "C")
    np.save(f"{stem}.want.npy", np.ndarray(chosen.shape, dtype, bytearray(chosen.tobytes(order)), order=order))
    return case


def check(directory: Path) -> int:
    paths = list(directory.glob("*.want.npy"))
    for path in paths:
        want = np.load(path, max_header_size=MAX_HEADER)
        got = np.load(str(path).replace(".want.", ".got."), max_header_size=MAX_HEADER)
        assert (got.dtype, got.shape, got.strides) == (want.dtype, want.shape, want.strides), path
        assert got.tobytes("A") == want.tobytes("A"), path
    return len(paths)


def main(command: str, directory: Path) -> None:
    warnings.simplefilter("ignore")  # about formats 2.0 and 3.0
    if command == "make":
        r = random.Random(1)
        dtypes = [WIDE] * 4 + [DTYPES[i % len(DTYPES)] for i in range(CASES)]
        print(json.dumps([make_case(r, directory / str(i), dtype) for i, dtype in enumerate(dtypes)]))
    else:
        print(check(directory))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
