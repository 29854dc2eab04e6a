/* How a thread of the program enters Go. */
#ifndef COLLIO_GUEST_H
#define COLLIO_GUEST_H

/* Go's collector divides by zero and expects IEEE results, while a program may
 * trap on that (gfortran -ffpe-trap) or report the flags that it leaves. So Go
 * runs in the default floating-point state, and the program's is put back. */
#ifdef __x86_64__
#include <xmmintrin.h>
typedef unsigned collio_float_state;
static inline collio_float_state collio_float_default(void) {
    enum { DEFAULT = 0x1f80, FLAGS = 0x3f };
    unsigned saved = _mm_getcsr();
    if ((saved & ~FLAGS) != DEFAULT) _mm_setcsr(DEFAULT);
    return saved;
}
static inline void collio_float_restore(collio_float_state saved) {
    if (_mm_getcsr() != saved) _mm_setcsr(saved);
}
#else
#include <fenv.h>
typedef fenv_t collio_float_state;
static inline collio_float_state collio_float_default(void) {
    fenv_t saved;
    fegetenv(&saved);
    fesetenv(FE_DFL_ENV);
    return saved;
}
static inline void collio_float_restore(collio_float_state saved) { fesetenv(&saved); }
#endif

#define COLLIO_THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))

extern COLLIO_THREAD_LOCAL int collio_thread_adopted;
void collio_adopt_thread(void);

/* Every call of a Go function is made through this. */
#define IN_GO(call) \
    ({ \
        collio_float_state saved_ = collio_float_default(); \
        if (!collio_thread_adopted) collio_adopt_thread(); \
        __auto_type result_ = (call); \
        collio_float_restore(saved_); \
        result_; \
    })

/* Declares slot, or returns an error if file is not open. */
#define OPEN_SLOT(file) \
    int slot = collio_slot_of(file); \
    if (slot <= 0) return collio_refuse_handle(__func__)

#define NOT_NULL(pointer) \
    if (!(pointer)) return collio_refuse(slot, MPI_ERR_ARG, __func__, #pointer " is a null pointer")

#endif
