/* The workers' stacks keep their size beside large thread-local arrays, and grow with OMP_STACKSIZE. */
#include "problem.h"

static _Thread_local volatile double work[5000000];

static int32_t deep_kernel(int64_t m, const double *t, int64_t n, const double *s, void *out, void *megabytes) {
    volatile char automatic[*(size_t *)megabytes << 20];
    for (size_t left = sizeof automatic; left > 0; left -= 4096) automatic[left - 1] = 1;
    work[7] += automatic[4095];
    return kernel(m, t, n, s, out, NULL);
}

static void factor_with(size_t megabytes) {
    hss_solver *solver = create(20, 20, 0);
    OK(hss_set_kernel(solver, deep_kernel, &megabytes, HSS_THREAD_SAFE | HSS_TRANSLATION_INVARIANT));
    OK(hss_factor(solver));
    solve_and_check(solver, 20, 20);
    hss_solver_free(solver);
}

int main(void) {
    unsetenv("OMP_STACKSIZE");
    factor_with(12);
    setenv("OMP_STACKSIZE", "40 m", 1);
    factor_with(36);
    return EXIT_SUCCESS;
}
