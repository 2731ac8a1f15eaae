/* Under ulimit -v or -d, a call succeeds or says that it has no memory. Each try has a process of its own. */
#include <malloc.h>

#include "process.h"

static void allow(int resource, rlim_t megabytes) {
    const rlim_t cap = (status_of(resource == RLIMIT_AS ? "VmSize:" : "VmData:") << 10) + (megabytes << 20);
    EXPECT(setrlimit(resource, &(struct rlimit){cap, cap}) == 0);
}

static int32_t cheap_kernel(int64_t m, const double *t, int64_t n, const double *s, void *out, void *data) {
    (void)t, (void)s, (void)data;
    memset(out, 0, m * n * sizeof(double));
    return 0;
}

/* On a thin grid, the FFT's plans are larger than the data. */
static hss_status thin_product(int nx, int ny, int resource, rlim_t megabytes) {
    if (fork() == 0) {
        hss_tree *tree;
        hss_solver *solver;
        double *x = calloc(nx * ny, sizeof(double));
        OK(hss_tree_create_grid(nx, ny, 0, 0, 1, 1, &tree));
        OK(hss_solver_create(tree, HSS_REAL, &solver));
        OK(hss_set_kernel(solver, cheap_kernel, NULL, HSS_SYMMETRIC | HSS_TRANSLATION_INVARIANT));
        OK(hss_set_threads(solver, 2));
        allow(resource, megabytes);
        _exit(hss_apply(solver, HSS_NO_TRANS, 1, x, nx * ny, x, nx * ny));
    }
    const hss_status status = status_of_child();
    EXPECT(status == HSS_OK || status == HSS_ERR_MEMORY);
    return status;
}

static void until_it_fits(int nx, int ny, int resource) {
    rlim_t megabytes = 1;
    for (; thin_product(nx, ny, resource, megabytes) != HSS_OK; megabytes += 1 + megabytes / 6) EXPECT(megabytes < 4000);
    EXPECT(megabytes > 1);
}

/* A thread needs 16 MB for its stack and 4 MB for products, whatever the size of the processor's cache. */
static void room_for_threads(void) {
    if (fork() == 0) {
        mallopt(M_ARENA_MAX, 1);
        hss_solver *solver = create(5, 5, 0);
        OK(hss_set_threads(solver, 4));
        const long before = status_of("VmSize:");
        OK(hss_factor(solver));
        EXPECT(status_of("VmPeak:") - before < (4 * 20 + 8) << 10);
        _exit(0);
    }
    EXPECT(status_of_child() == 0);
}

int main(void) {
    unsetenv("OMP_STACKSIZE");
    room_for_threads();
    for (rlim_t megabytes = 800; megabytes < 1300; megabytes += 25) thin_product(1, 12000000, RLIMIT_AS, megabytes);
    until_it_fits(1, 1000000, RLIMIT_AS);
    until_it_fits(1000000, 1, RLIMIT_AS);
    until_it_fits(1, 1000000, RLIMIT_DATA);
    return EXIT_SUCCESS;
}
