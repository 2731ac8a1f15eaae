/* Any number of ranks gives the answers of one process, in every form and for any split of the rows. */
#include "pair.h"

static void check_products(const pair *p, int64_t count) {
    const int64_t n = p->n, first = p->first;
    double *f = room(p, n * count), *x = room(p, n * count), *known = columns(p, n, count), reported;
    for (int32_t op = HSS_NO_TRANS; op <= HSS_CONJ_TRANS; op++) {
        OK(hss_apply(p->whole, op, count, known, n, f, n));
        OK(hss_solve(p->shared, op, count, f + first, n, x + first, n, &reported));
        const double found = residual(p, op, count, x, f);
        EXPECT(found <= 1.01e-10 && fabs(found - reported) < 1e-12);
        OK(hss_apply_inverse(p->shared, op, count, f + first, n, x + first, n));
        EXPECT(residual(p, op, count, x, f) <= 1e-9);
        OK(hss_apply(p->shared, op, count, known + first, n, x + first, n));
        join(p, x, count);
        EXPECT(gap(p, n, count, x, f) < 1e-13);
        memset(x, 0, p->width * n * count * sizeof(double));
        count = 2;
    }
    free(f), free(x), free(known);
}

static void check_fields(const pair *p) {
    enum { M = 300, COUNT = 2 };
    const int64_t n = p->n, first = p->first;
    double targets[2 * M], *x = columns(p, n, COUNT), *u = columns(p, M, COUNT);
    double *ours = room(p, (n + M) * COUNT), *theirs = room(p, (n + M) * COUNT);
    for (int i = 0; i < 2 * M; i++) targets[i] = 0.5 + 0.9 * sin(1.0 + i * i);

    OK(hss_evaluate_transpose(p->shared, M, targets, COUNT, u, M, ours + first, n));
    OK(hss_evaluate_transpose(p->whole, M, targets, COUNT, u, M, theirs, n));
    join(p, ours, COUNT);
    EXPECT(gap(p, n, COUNT, ours, theirs) < 1e-9);
    memset(ours, 0, p->width * n * COUNT * sizeof(double));
    OK(hss_evaluate_on_grid(p->shared, COUNT, x + first, n, ours + first, n));
    OK(hss_evaluate_on_grid(p->whole, COUNT, x, n, theirs, n));
    join(p, ours, COUNT);
    EXPECT(gap(p, n, COUNT, ours, theirs) < 1e-12);

    /* The angles are the first M coordinates. */
    hss_status (*const calls[])(const hss_solver *, int64_t, const double *, int64_t, const void *, int64_t, void *,
                                int64_t) = {hss_evaluate, hss_field, hss_far_field};
    for (int call = 0; call < (p->problem.matrix == WAVES ? 3 : p->problem.matrix == LAPLACE ? 2 : 1); call++) {
        OK(calls[call](p->shared, M, targets, COUNT, x + first, n, ours, M));
        OK(calls[call](p->whole, M, targets, COUNT, x, n, theirs, M));
        EXPECT(gap(p, M, COUNT, ours, theirs) < 1e-9);
    }
    free(x), free(u), free(ours), free(theirs);
}

/* The bands of a neutral charge have far larger fields than the whole has, at a distance. */
static void check_cancelling_bands(const pair *p) {
    enum { M = 200 };
    double targets[2 * M], ours[M], exact[M], *x = room(p, p->n);
    for (int i = 0; i < M; i++) targets[2 * i] = 300 * cos(i), targets[2 * i + 1] = 300 * sin(i);
    for (int64_t i = 0; i < p->n; i++) x[i] = i / p->problem.nx - (p->problem.ny - 1) / 2.0;
    OK(hss_evaluate(p->shared, M, targets, 1, x + p->first, p->n, ours, M));
    for (int i = 0; i < M; i += 50) OK(hss_evaluate(p->whole, 50, targets + 2 * i, 1, x, p->n, exact + i, 50));
    EXPECT(gap(p, M, 1, ours, exact) < 1e-9);
    free(x);
}

/* A new medium needs no call of the kernel, and the old factor preconditions it. */
static void check_new_medium(const pair *p) {
    double *b = contrast(p, 1.05), *f = columns(p, p->n, 1), *x = room(p, p->n);
    OK(hss_set_coefficients(p->whole, NULL, b, NULL));
    kernel_calls = 0;
    OK(hss_refactor(p->shared, NULL, b + p->first, NULL));
    EXPECT(kernel_calls == 0);
    check_solve(p, p->shared);
    for (int32_t method = HSS_GMRES; method <= HSS_BICGSTAB; method++) {
        OK(hss_set_krylov(p->shared, method, 0));
        const hss_solver *factor = p->problem.matrix == LAPLACE ? NULL : p->shared;
        OK(hss_solve_preconditioned(p->shared, factor, HSS_TRANS, 1, f + p->first, p->n, x + p->first, p->n, 50, NULL,
                                    NULL));
        EXPECT(residual(p, HSS_TRANS, 1, x, f) <= 1.01e-10);
    }
    free(b), free(f), free(x);
}

int main(void) {
    static const problem problems[] = {
        {"coarse", 150, 141, EVEN, HSS_COMPLEX, WAVES, ROUGH, HSS_METHOD_AUTO},
        {"compressed", 67, 90, REVERSED, HSS_COMPLEX, WAVES, UPPER_HALF, HSS_METHOD_COMPRESSED_BLOCK},
        {"modal", 160, 160, REVERSED, HSS_REAL, LAPLACE, SMOOTH, HSS_METHOD_AUTO},
        {"constant", 100, 64, LAST_ONLY, HSS_REAL, LAPLACE, CONSTANT, HSS_METHOD_DENSE_BLOCK},
        {"real drift", 41, 50, EVEN, HSS_REAL, DRIFT, ROUGH, HSS_METHOD_AUTO},
        {"complex drift", 50, 33, LAST_ONLY, HSS_COMPLEX, DRIFT, SMOOTH, HSS_METHOD_AUTO},
        {"pivoted", 30, 30, REVERSED, HSS_REAL, COVARIANCE, CONSTANT, HSS_METHOD_AUTO},
        {"two rows", 3000, 2, EVEN, HSS_COMPLEX, WAVES, ROUGH, HSS_METHOD_AUTO},
        {"two leaves", 9, 11, REVERSED, HSS_REAL, LAPLACE, ROUGH, HSS_METHOD_AUTO},
        {"one point", 1, 1, EVEN, HSS_COMPLEX, WAVES, ROUGH, HSS_METHOD_AUTO}};
    start();
    for (size_t i = 0; i < sizeof problems / sizeof *problems; i++) {
        pair p;
        create(&p, problems[i]);
        const int is_pivoted = p.problem.matrix == COVARIANCE, is_coarse = i == 0;
        int64_t estimate;
        OK(hss_estimate_memory(p.shared, &estimate));
        OK(hss_factor(p.shared));
        EXPECT(stat(p.shared, HSS_STAT_UNKNOWNS) == p.n && stat(p.shared, HSS_STAT_OWN_UNKNOWNS) == p.own);
        EXPECT(stat(p.shared, HSS_STAT_PIVOTED) == is_pivoted);
        EXPECT((stat(p.shared, HSS_STAT_BYTES_SENT) > 0) == (ranks > 1));
        check_products(&p, is_coarse ? 20 : 2);
        check_fields(&p);
        if (p.problem.medium == CONSTANT && !is_pivoted) check_cancelling_bands(&p);
        if (is_coarse) {
            double bytes = stat(p.shared, HSS_STAT_FACTOR_BYTES), total;
            MPI_Allreduce(&bytes, &total, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
            EXPECT(stat(p.shared, HSS_STAT_PASSES) > 1 && bytes <= 1.5 * total / ranks && bytes <= estimate);
        } else {
            OK(hss_factor(p.whole));
            check_determinant(&p, p.shared);
        }
        if (!is_pivoted) check_new_medium(&p);
        destroy(&p);
    }
    return MPI_Finalize();
}
