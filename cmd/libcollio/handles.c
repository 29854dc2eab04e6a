//go:build mpi

/* File handles, in C and in Fortran. Each MPI library gives an error handler
 * written in Fortran its file argument in its own way, which fixes their form. */
#include <stdatomic.h>
#include <stdio.h>

#include "abort.h"
#include "collio.h"

static atomic_bool taken[COLLIO_SLOTS];

#ifdef OPEN_MPI

/* Open MPI reads the Fortran handle from a field of the object that the C handle
 * points to. Where the field lies depends on how it was built, so every word of
 * our object holds that value. */
static struct object {
    MPI_Fint fortran[128];
} *objects;

void collio_handles_start(void) {
    objects = calloc(COLLIO_SLOTS, sizeof *objects); /* address space only, until a slot is used */
    if (objects) return;
    fputs("collio: out of memory in MPI_Init\n", stderr);
    collio_abort(1);
}

static void prepare(int slot) {
    for (size_t i = 0; i < sizeof *objects / sizeof(MPI_Fint); i++) objects[slot].fortran[i] = slot;
}

static uintptr_t number_of(MPI_File file) {
    uintptr_t distance = (uintptr_t)file - (uintptr_t)objects;
    return distance % sizeof *objects ? 0 : distance / sizeof *objects;
}

MPI_File collio_file_of(int slot) { return slot ? (MPI_File)&objects[slot] : MPI_FILE_NULL; }

#else

/* MPICH passes the address of the C handle, so the two must be the same number. */
void collio_handles_start(void) {}
static void prepare(int slot) { (void)slot; }
static uintptr_t number_of(MPI_File file) { return (uintptr_t)file; }
MPI_File collio_file_of(int slot) { return (MPI_File)(uintptr_t)slot; }

#endif

int collio_slot_take(void) {
    for (int slot = 1; slot < COLLIO_SLOTS; slot++) {
        if (taken[slot] || atomic_exchange(&taken[slot], 1)) continue;
        prepare(slot);
        collio_handler_inherit(slot);
        return slot;
    }
    return COLLIO_NO_SLOT;
}

void collio_slot_release(int slot) {
    collio_handler_drop(slot);
    taken[slot] = 0;
}

static int is_open(uintptr_t number) { return collio_running && number < COLLIO_SLOTS && taken[number]; }

int collio_slot_of(MPI_File file) {
    if (file == MPI_FILE_NULL) return 0;
    uintptr_t number = number_of(file);
    return is_open(number) ? (int)number : COLLIO_NO_SLOT;
}

MPI_Fint collio_File_c2f(MPI_File file) { return collio_slot_of(file); }

MPI_File collio_File_f2c(MPI_Fint file) {
    return file == 0 || is_open((uintptr_t)file) ? collio_file_of(file) : (MPI_File)UINTPTR_MAX;
}
