/* Loads an MPI program that was built as a shared object, privately, as an
 * interpreter loads an extension. This file is not linked with MPI. */
#include <dlfcn.h>
#include <stdio.h>

int main(int argc, char **argv) {
    void *program = dlopen(argv[1], RTLD_NOW | RTLD_LOCAL);
    int (*run)(int, char **) = program ? (int (*)(int, char **))dlsym(program, "main") : NULL;
    if (run) return run(argc - 1, argv + 1);
    fprintf(stderr, "%s\n", dlerror());
    return 1;
}
