/* The host's traps, flags and rounding mode and the library's never meet. */
#include <fenv.h>
#include <string.h>
#include <unistd.h>
#ifdef __SSE__
#include <pmmintrin.h>
#endif

#include "problem.h"

enum { SIDE = 30, N = SIDE * SIDE, TRAPS = FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW };

static int is_the_hosts(void) { return fegetround() == FE_UPWARD && fegetexcept() == TRAPS; }

static int flushes_to_zero(void) {
    volatile double tiny = 1e-308, half = tiny / 2;
    return half == 0;
}

static void solve_yukawa(double *x) {
    hss_tree *tree;
    hss_solver *solver;
    OK(hss_tree_create_grid(SIDE, SIDE, 0, 0, 0.01, 0.01, &tree));
    OK(hss_solver_create(tree, HSS_REAL, &solver));
    OK(hss_set_green_kernel(solver, HSS_YUKAWA, 2, 0, 6));
    OK(hss_factor(solver));
    for (int i = 0; i < N; i++) x[i] = i;
    OK(hss_solve(solver, HSS_NO_TRANS, 1, x, N, x, N, NULL));

    static double zeros[N];
    EXPECT(hss_set_tolerance(solver, NAN) != HSS_OK);
    OK(hss_set_coefficients(solver, zeros, zeros, NULL));
    EXPECT(hss_factor(solver) == HSS_ERR_SINGULAR);
    hss_solver_free(solver);
    hss_tree_free(tree);
}

/* On a worker, it leaves traps and a rounding mode behind, which must not last. */
static int32_t watching_kernel(int64_t m, const double *t, int64_t n, const double *s, void *out, void *data) {
    const int on_caller = gettid() == getpid();
    EXPECT(on_caller ? is_the_hosts() : fegetround() == FE_TONEAREST && !fegetexcept() && !flushes_to_zero());
    kernel(m, t, n, s, out, data);
    if (!on_caller) {
        fesetround(FE_DOWNWARD);
        feenableexcept(FE_ALL_EXCEPT);
    }
    return 0;
}

/* It calls the library itself, and raises a flag that the host should find afterwards. */
static int32_t watching_progress(double fraction, void *data) {
    (void)fraction, (void)data;
    hss_tree *tree;
    EXPECT(is_the_hosts() && hss_tree_create_grid(2, 2, 0, 0, NAN, 1, &tree) != HSS_OK && is_the_hosts());
    return feraiseexcept(FE_UNDERFLOW);
}

int main(void) {
    static double plain[N], hosted[N];
    feclearexcept(FE_ALL_EXCEPT);
    solve_yukawa(plain);
    EXPECT(!fetestexcept(FE_ALL_EXCEPT));

    feraiseexcept(FE_UNDERFLOW);
    fesetround(FE_UPWARD);
    feenableexcept(TRAPS);
#ifdef __SSE__
    /* As -ffast-math does. */
    _MM_SET_FLUSH_ZERO_MODE(_MM_FLUSH_ZERO_ON);
    _MM_SET_DENORMALS_ZERO_MODE(_MM_DENORMALS_ZERO_ON);
#endif
    solve_yukawa(hosted);
    EXPECT(is_the_hosts() && fetestexcept(FE_ALL_EXCEPT) == FE_UNDERFLOW && !memcmp(plain, hosted, sizeof plain));
#ifdef __SSE__
    EXPECT(flushes_to_zero());
#endif

    for (int on_workers = 0; on_workers < 2; on_workers++) {
        hss_solver *solver = create(SIDE, SIDE, 0);
        OK(hss_set_kernel(solver, watching_kernel, NULL, on_workers ? HSS_THREAD_SAFE : 0));
        OK(hss_set_progress(solver, watching_progress, NULL));
        feclearexcept(FE_ALL_EXCEPT);
        OK(hss_factor(solver));
        EXPECT(is_the_hosts() && fetestexcept(FE_UNDERFLOW));
        solve_and_check(solver, SIDE, SIDE);
        hss_solver_free(solver);
    }
    return EXIT_SUCCESS;
}
