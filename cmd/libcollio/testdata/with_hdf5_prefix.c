/* with_hdf5.c, with the macro PREFIX in front of its files' names. */
#include "check.h"

#include <hdf5.h>

#define H5Fcreate(name, ...) H5Fcreate(PREFIX name, __VA_ARGS__)
#define H5Fopen(name, ...) H5Fopen(PREFIX name, __VA_ARGS__)

#include "with_hdf5.c"
