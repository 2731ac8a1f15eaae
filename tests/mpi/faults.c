/* A fault on one rank gives all the same status and cause, and the solver goes on. It needs three ranks. */
#include "pair.h"

#define ALL_FAIL(call, status, words)                                \
    do {                                                             \
        char first[400];                                             \
        FAILS(call, status, words);                                  \
        snprintf(first, sizeof first, "%s", hss_last_error());       \
        MPI_Bcast(first, sizeof first, MPI_CHAR, 0, MPI_COMM_WORLD); \
        EXPECT(!strncmp(first, hss_last_error(), sizeof first - 1)); \
    } while (0)

static long failing_call = -1;
static double cancel_from;

static int32_t faulty(int64_t m, const double *t, int64_t n, const double *s, void *out, void *data) {
    return kernel_calls == failing_call ? 7 : kernel(m, t, n, s, out, data);
}

static int32_t cancel(double fraction, void *data) { return data && fraction >= cancel_from; }

static hss_status tree(int64_t nx, int64_t first, int64_t rows) {
    hss_tree *made;
    const hss_status status = hss_tree_create_grid_mpi(MPI_COMM_WORLD, nx, 30, 0, 0, 1, 1, first, rows, &made);
    EXPECT((made == NULL) == (status != HSS_OK));
    hss_tree_free(made);
    return status;
}

static void check_trees(void) {
    OK(tree(5, 10 * rank, 10));
    ALL_FAIL(tree(5, 10 * rank, rank == 1 ? 11 : 10), HSS_ERR_ARGUMENT, "1 and 2 overlap");
    ALL_FAIL(tree(5, 10 * rank, rank == 1 ? 9 : 10), HSS_ERR_ARGUMENT, "none owns row 19");
    ALL_FAIL(tree(5, 10 * rank, rank == 2 ? 11 : 10), HSS_ERR_ARGUMENT, "on rank 2: first_row is 20");
    ALL_FAIL(tree(5, 10 * rank, rank ? 10 : -1), HSS_ERR_ARGUMENT, "rows is -1");
    ALL_FAIL(tree(5 + rank / 2, 10 * rank, 10), HSS_ERR_ARGUMENT, "rank 2 has a grid of 6");
    hss_tree *none;
    FAILS(hss_tree_create_grid_mpi(MPI_COMM_NULL, 1, 1, 0, 0, 1, 1, 0, 1, &none), HSS_ERR_ARGUMENT, "MPI_COMM_NULL");
}

/* None of these may cost the factor. */
static void check_arguments(const pair *p) {
    hss_solver *s = p->shared;
    double *f = columns(p, p->n, 2), *own = f + p->first, *x = room(p, 2 * p->n), targets[] = {2, 2 + (rank == 1)};
    const int64_t n = p->n;
    ALL_FAIL(hss_set_tolerance(s, rank == 2 ? 1e-8 : 1e-9), HSS_ERR_ARGUMENT, "tolerance = 1e-8");
    ALL_FAIL(hss_set_threads(s, -rank), HSS_ERR_ARGUMENT, "on rank 1: threads is -1");
    ALL_FAIL(hss_solve(s, 0, 1 + (rank == 0), own, n, x, n, NULL), HSS_ERR_ARGUMENT, "nrhs = 2");
    ALL_FAIL(hss_solve(s, 0, 2, own, rank == 1 ? 3 : n, x, n, NULL), HSS_ERR_ARGUMENT, "ldf is 3");
    ALL_FAIL(rank ? hss_factor(s) : hss_apply(s, 0, 1, own, n, x, n), HSS_ERR_ARGUMENT, "rank 1 has hss_factor");
    ALL_FAIL(hss_evaluate(s, 1, targets, 1, own, n, x, 1), HSS_ERR_ARGUMENT, "targets");
    ALL_FAIL(hss_log_determinant(s, x, rank ? x : NULL), HSS_ERR_ARGUMENT, "phase is NULL");
    ALL_FAIL(hss_compress(s), HSS_ERR_UNSUPPORTED, "MPI");
    OK(hss_factor(p->whole));
    ALL_FAIL(hss_solve_preconditioned(s, p->whole, 0, 1, own, n, x, n, 9, NULL, NULL), HSS_ERR_UNSUPPORTED,
             "same tree");
    f[n - 1] = NAN;
    ALL_FAIL(hss_apply_inverse(s, 0, 1, own, n, x, n), HSS_ERR_NOT_FINITE, "on rank 2: f is NaN");
    ALL_FAIL(hss_set_coefficients(s, NULL, own, NULL), HSS_ERR_NOT_FINITE, "on rank 2: coefficient b");
    ALL_FAIL(hss_refactor(s, own, NULL, NULL), HSS_ERR_NOT_FINITE, "on rank 2: coefficient a");
    check_solve(p, s);
    free(f), free(x);
}

static void check_factoring(pair *p) {
    hss_solver *s = p->shared;
    OK(hss_set_kernel(s, faulty, p, HSS_TRANSLATION_INVARIANT));
    for (long call = 0; call < 4; call++) {
        kernel_calls = 0, failing_call = rank == 1 ? call : -1;
        ALL_FAIL(hss_factor(s), HSS_ERR_CALLBACK, "on rank 1: the kernel callback returned 7");
    }
    failing_call = -1;
    pair other = *p;
    other.h *= 1 + 0.01 * rank;
    OK(hss_set_kernel(s, kernel, &other, HSS_TRANSLATION_INVARIANT));
    ALL_FAIL(hss_factor(s), HSS_ERR_ARGUMENT, "different kernels");
    OK(hss_set_kernel(s, kernel, p, 0));
    ALL_FAIL(hss_factor(s), HSS_ERR_UNSUPPORTED, "translation-invariant");
    OK(hss_set_kernel(s, kernel, p, HSS_TRANSLATION_INVARIANT));

    for (int step = 0; step <= 5; step++) {
        cancel_from = step / 5.0;
        OK(hss_set_progress(s, cancel, rank == step % ranks ? p : NULL));
        ALL_FAIL(hss_factor(s), HSS_ERR_CANCELLED, "cancelled");
        FAILS(hss_get_stat(s, HSS_STAT_PASSES, &cancel_from), HSS_ERR_STATE, "no factor");
    }
    OK(hss_set_progress(s, NULL, NULL));

    /* The limit is met at one stage after another, until it suffices. */
    hss_status status = HSS_ERR_MEMORY;
    for (int64_t limit = 100000; status != HSS_OK; limit *= 2) {
        OK(hss_set_memory_limit(s, rank == 1 ? limit : 0));
        status = hss_factor(s);
        if (status != HSS_OK || limit == 100000) ALL_FAIL(status, HSS_ERR_MEMORY, "on rank 1");
    }
    check_solve(p, s);

    double *zero_at_last = contrast(p, 1);
    zero_at_last[p->n - 1] = 0;
    OK(hss_set_memory_limit(s, 0));
    ALL_FAIL(hss_refactor(s, zero_at_last + p->first, zero_at_last + p->first, NULL), HSS_ERR_SINGULAR, "singular");
    free(zero_at_last);
}

int main(void) {
    hss_tree *early;
    FAILS(hss_tree_create_grid_mpi(MPI_COMM_WORLD, 1, 1, 0, 0, 1, 1, 0, 1, &early), HSS_ERR_ARGUMENT, "MPI_Init");
    start();
    EXPECT(ranks == 3);
    check_trees();
    pair p;
    create(&p, (problem){"faults", 48, 45, EVEN, HSS_REAL, DRIFT, ROUGH, HSS_METHOD_AUTO});
    OK(hss_factor(p.shared));
    check_arguments(&p);
    check_factoring(&p);
    MPI_Finalize();
    /* A handle may outlive MPI. */
    const hss_status late = hss_factor(p.shared);
    destroy(&p);
    return late == HSS_ERR_IO ? EXIT_SUCCESS : EXIT_FAILURE;
}
