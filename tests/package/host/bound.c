/* Each worker may use as many cores as the argument says, wherever OpenMP has bound the caller. */
#include <dlfcn.h>
#include <sched.h>
#include <stdatomic.h>
#include <unistd.h>

#include "problem.h"

static int expected;
static atomic_int calls_on_workers;

static int32_t counting_cores(int64_t m, const double *t, int64_t n, const double *s, void *out, void *data) {
    cpu_set_t cores;
    EXPECT(sched_getaffinity(0, sizeof cores, &cores) == 0);
    if (gettid() != getpid()) {
        EXPECT(CPU_COUNT(&cores) == expected);
        calls_on_workers++;
    }
    return kernel(m, t, n, s, out, data);
}

static void factor_from_this_thread(void) {
    cpu_set_t before, after;
    EXPECT(sched_getaffinity(0, sizeof before, &before) == 0);
    hss_solver *solver = create(20, 20, 0);
    OK(hss_set_threads(solver, 0));
    OK(hss_set_kernel(solver, counting_cores, NULL, HSS_THREAD_SAFE));
    OK(hss_factor(solver));
    hss_solver_free(solver);
    EXPECT(sched_getaffinity(0, sizeof after, &after) == 0 && CPU_EQUAL(&before, &after));
}

int main(int argc, char **argv) {
    EXPECT(argc == 2);
    expected = atoi(argv[1]);
#ifdef _OPENMP
#pragma omp parallel num_threads(2)
#else
    EXPECT(dlopen(RUNTIME, RTLD_NOW | RTLD_LOCAL));
#endif
    factor_from_this_thread();
    EXPECT(calls_on_workers > 0);
    return EXIT_SUCCESS;
}
