/* The figure that the benchmark programs report of their repetitions. */
#include <stdlib.h>

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* Sorts v, and takes the upper of two middle values. */
static double median(double *v, int n) {
    qsort(v, n, sizeof *v, ascending);
    return v[n / 2];
}
