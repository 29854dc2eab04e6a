package datatype

import "runtime"

// class is what the standard fixes about a predefined type. Its size in memory
// is the host's to say.
type class struct {
	kind     Kind
	external int64
}

// longDouble and longDoubleComplex are the kinds of C's long double here.
var longDouble, longDoubleComplex = func() (Kind, Kind) {
	if runtime.GOARCH == "amd64" || runtime.GOARCH == "386" {
		return Extended, ExtendedComplex
	}
	return Float, Complex
}()

// predefined holds the external32 sizes of MPI 4, section 14.5.2, and those of
// the sized Fortran types that libraries add, which keep their size.
var predefined = map[string]class{
	"MPI_PACKED": {Raw, 1}, "MPI_BYTE": {Raw, 1},

	"MPI_CHAR": {Character, 1}, "MPI_WCHAR": {Character, 2}, "MPI_CHARACTER": {Character, 1},

	"MPI_C_BOOL": {Logical, 1}, "MPI_CXX_BOOL": {Logical, 1}, "MPI_LOGICAL": {Logical, 4},
	"MPI_LOGICAL1": {Logical, 1}, "MPI_LOGICAL2": {Logical, 2}, "MPI_LOGICAL4": {Logical, 4},
	"MPI_LOGICAL8": {Logical, 8}, "MPI_LOGICAL16": {Logical, 16},

	"MPI_SIGNED_CHAR": {Signed, 1}, "MPI_SHORT": {Signed, 2}, "MPI_INT": {Signed, 4},
	"MPI_LONG": {Signed, 4}, "MPI_LONG_LONG_INT": {Signed, 8}, "MPI_LONG_LONG": {Signed, 8},
	"MPI_INT8_T": {Signed, 1}, "MPI_INT16_T": {Signed, 2}, "MPI_INT32_T": {Signed, 4}, "MPI_INT64_T": {Signed, 8},
	"MPI_AINT": {Signed, 8}, "MPI_COUNT": {Signed, 8}, "MPI_OFFSET": {Signed, 8},
	"MPI_INTEGER": {Signed, 4}, "MPI_INTEGER1": {Signed, 1}, "MPI_INTEGER2": {Signed, 2},
	"MPI_INTEGER4": {Signed, 4}, "MPI_INTEGER8": {Signed, 8}, "MPI_INTEGER16": {Signed, 16},

	"MPI_UNSIGNED_CHAR": {Unsigned, 1}, "MPI_UNSIGNED_SHORT": {Unsigned, 2}, "MPI_UNSIGNED": {Unsigned, 4},
	"MPI_UNSIGNED_LONG": {Unsigned, 4}, "MPI_UNSIGNED_LONG_LONG": {Unsigned, 8},
	"MPI_UINT8_T": {Unsigned, 1}, "MPI_UINT16_T": {Unsigned, 2}, "MPI_UINT32_T": {Unsigned, 4}, "MPI_UINT64_T": {Unsigned, 8},

	"MPI_FLOAT": {Float, 4}, "MPI_DOUBLE": {Float, 8}, "MPI_LONG_DOUBLE": {longDouble, 16},
	"MPI_REAL": {Float, 4}, "MPI_DOUBLE_PRECISION": {Float, 8},
	"MPI_REAL2": {Float, 2}, "MPI_REAL4": {Float, 4}, "MPI_REAL8": {Float, 8}, "MPI_REAL16": {Float, 16},
	"MPIX_C_FLOAT16": {Float, 2},

	"MPI_C_COMPLEX": {Complex, 8}, "MPI_C_FLOAT_COMPLEX": {Complex, 8}, "MPI_C_DOUBLE_COMPLEX": {Complex, 16},
	"MPI_C_LONG_DOUBLE_COMPLEX": {longDoubleComplex, 32},
	"MPI_CXX_FLOAT_COMPLEX":     {Complex, 8}, "MPI_CXX_DOUBLE_COMPLEX": {Complex, 16},
	"MPI_CXX_LONG_DOUBLE_COMPLEX": {longDoubleComplex, 32},
	"MPI_COMPLEX":                 {Complex, 8}, "MPI_DOUBLE_COMPLEX": {Complex, 16},
	"MPI_COMPLEX4": {Complex, 4}, "MPI_COMPLEX8": {Complex, 8}, "MPI_COMPLEX16": {Complex, 16}, "MPI_COMPLEX32": {Complex, 32},
}

// Predefined returns a new basic type for the MPI type of that name, such as
// "MPI_LONG", which has size bytes in memory. Pair types are made with [Pair].
func Predefined(name string, size int64) (*Def, error) {
	c, ok := predefined[name]
	if !ok {
		return nil, invalid(name, "not a predefined basic type of MPI")
	}
	return c.basic(name, size)
}

func (c class) basic(name string, size int64) (*Def, error) {
	scalar := size
	if c.kind == Complex || c.kind == ExtendedComplex {
		scalar /= 2
	}
	if scalar < 1 {
		return nil, invalid(name, "its size is %d; this MPI library does not support it", size)
	}
	return NewBasic(name, c.kind, size, scalar&-scalar, c.external), nil
}

// FortranInteger returns the type of MPI_Type_create_f90_integer(digits), which
// has size bytes in memory.
func FortranInteger(digits int, size int64) (*Def, error) {
	const name = "f90 integer"
	for i, most := range []int{2, 4, 9, 18, 38} {
		if digits <= most {
			return class{Signed, 1 << i}.basic(name, size)
		}
	}
	return nil, invalid(name, "range is %d; at most 38 digits are supported", digits)
}

// FortranReal returns the type of MPI_Type_create_f90_real(precision, exponent),
// which has size bytes in memory. MPI_UNDEFINED is negative and so asks nothing.
func FortranReal(precision, exponent int, size int64) (*Def, error) {
	const name = "f90 real"
	c, err := realClass(name, precision, exponent)
	if err != nil {
		return nil, err
	}
	return c.basic(name, size)
}

// FortranComplex is [FortranReal] for MPI_Type_create_f90_complex.
func FortranComplex(precision, exponent int, size int64) (*Def, error) {
	const name = "f90 complex"
	c, err := realClass(name, precision, exponent)
	if err != nil {
		return nil, err
	}
	kind := Complex
	if c.kind == Extended {
		kind = ExtendedComplex
	}
	return class{kind, 2 * c.external}.basic(name, size)
}

func realClass(name string, precision, exponent int) (class, error) {
	switch {
	case precision > 33 || exponent > 4931:
		return class{}, invalid(name, "precision is %d and range %d; at most 33 and 4931 are supported", precision, exponent)
	case precision > 18:
		return class{Float, 16}, nil
	case precision > 15 || exponent > 307:
		// selected_real_kind picks the least precision that will do.
		return class{longDouble, 16}, nil
	case precision > 6 || exponent > 37:
		return class{Float, 8}, nil
	}
	return class{Float, 4}, nil
}
