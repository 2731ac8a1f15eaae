/* Several components and periods give the answers of one process. An image kernel is refused. */
#include "pair.h"

enum { COMPONENTS = 3, TARGETS = 100 };

/* It dies away within half of any period below, and has no symmetry. */
static int32_t blocks(int64_t m, const double *t, int64_t n, const double *s, void *out, void *data) {
    double complex *value = out;
    (void)data;
    for (int64_t j = 0; j < COMPONENTS * n; j++)
        for (int64_t i = 0; i < COMPONENTS * m; i++) {
            const double *p = t + 2 * (i / COMPONENTS), *q = s + 2 * (j / COMPONENTS);
            const double dx = p[0] - q[0], r = hypot(dx, p[1] - q[1]);
            *value++ = 1e-2 * exp(-400 * r * r) * (1 + I * dx) * cos(i % COMPONENTS + 2.0 * (j % COMPONENTS));
        }
    return 0;
}

/* Axis i repeats if bit i of `periods` is set. */
static void create_system(pair *p, int64_t nx, int64_t ny, split split, int periods, int is_built_in) {
    create(p, (problem){"a system", nx, ny, split, HSS_COMPLEX, WAVES, ROUGH, HSS_METHOD_AUTO});
    destroy(p);
    hss_tree *trees[2];
    OK(hss_tree_create_grid_mpi(MPI_COMM_WORLD, nx, ny, 0, 0, p->h, p->h, p->first / 2 / nx, p->own / nx, &trees[0]));
    OK(hss_tree_create_grid(nx, ny, 0, 0, p->h, p->h, &trees[1]));
    p->n *= COMPONENTS, p->own *= COMPONENTS, p->first *= COMPONENTS;
    double *b = room(p, COMPONENTS * p->n);
    /* The lower half has diagonal blocks, so that the ranks keep theirs in unlike ways. */
    for (int64_t i = 0; i < COMPONENTS * p->n; i++)
        b[2 * i] = (is_built_in ? -0.1 / (p->h * p->h) : 1) * (i % 9 % 4 == 0 ? 1 : 0.2 * sin(1.0 * i * i) * (2 * i > 3 * p->n));
    for (int is_whole = 0; is_whole < 2; is_whole++) {
        hss_solver **s = is_whole ? &p->whole : &p->shared;
        const double *own = b + (is_whole ? 0 : COMPONENTS * p->first);
        OK(hss_solver_create_vector(trees[is_whole], HSS_COMPLEX, COMPONENTS, s));
        hss_tree_free(trees[is_whole]);
        for (int axis = 0; axis < 2; axis++)
            if (periods >> axis & 1) OK(hss_set_periodic(*s, axis, 0.7 - axis));
        if (is_built_in) OK(hss_set_green_kernel(*s, HSS_HELMHOLTZ, 0.5 / p->h, 0.5, 6));
        else OK(hss_set_kernel(*s, blocks, NULL, HSS_TRANSLATION_INVARIANT));
        OK(hss_set_block_coefficients(*s, NULL, is_built_in ? NULL : own, own));
    }
    free(b);
}

static void check_fields(const pair *p, int is_built_in) {
    enum { ROWS = COMPONENTS * TARGETS };
    double targets[2 * TARGETS], *x = columns(p, p->n, 1), *ours = room(p, ROWS), *theirs = room(p, ROWS);
    for (int i = 0; i < 2 * TARGETS; i++) targets[i] = 0.5 + 0.9 * sin(1.0 + i * i);
    OK((is_built_in ? hss_field : hss_evaluate)(p->shared, TARGETS, targets, 1, x + p->first, p->n, ours, ROWS));
    OK((is_built_in ? hss_field : hss_evaluate)(p->whole, TARGETS, targets, 1, x, p->n, theirs, ROWS));
    EXPECT(gap(p, ROWS, 1, ours, theirs) < 1e-9);
    free(x), free(ours), free(theirs);
}

int main(void) {
    start();
    for (int i = 0; i < 8; i++) {
        pair p;
        hss_solver *loaded;
        create_system(&p, 23 - i, 16 + i, (split)(i % 3), i % 4, i / 4);
        OK(hss_factor(p.shared));
        OK(hss_factor(p.whole));
        EXPECT(stat(p.shared, HSS_STAT_OWN_UNKNOWNS) == p.own);
        check_solve(&p, p.shared);
        check_determinant(&p, p.shared);
        check_fields(&p, i / 4);
        OK(hss_save(p.shared, "system.hss"));
        OK(hss_load_mpi(MPI_COMM_WORLD, "system.hss", &loaded));
        check_solve(&p, loaded);
        hss_solver_free(loaded);
        FAILS(hss_set_image_kernel(p.shared, blocks, NULL, 0), HSS_ERR_UNSUPPORTED, "image kernel");
        destroy(&p);
    }
    return MPI_Finalize();
}
