/* Slow flow through a patch of fibres, with your own kernel of two components.
 *
 * Brinkman's equation is -laplacian(u) + grad(p) + drag u = force, with div(u) = 0. The Stokeslet S is the flow of
 * a point force, so the velocity solves u + S (drag u) = S force. The fibres resist a flow across them ten times as
 * much as one along them, which makes the drag a 2-by-2 block. The force is the one that drives a known vortex. */
#include "example_tools.h"

enum { SIDE = 160, POINTS = SIDE * SIDE, N = 2 * POINTS };
static const double PI = 3.14159265358979323846, H = 2.0 / SIDE;

/* The block of target i and source j begins in row 2 i and column 2 j. */
static int32_t stokeslet(int64_t m, const double *targets, int64_t n, const double *sources, void *out,
                         void *user_data) {
    (void)user_data;
    const double weight = H * H / (4 * PI);
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = 0; i < m; i++) {
            const double dx = targets[2 * i] - sources[2 * j], dy = targets[2 * i + 1] - sources[2 * j + 1];
            const double square = dx * dx + dy * dy, logarithm = log(square) / 2;
            double *first = (double *)out + 2 * i + 2 * m * 2 * j, *second = first + 2 * m;
            first[0] = weight * (dx * dx / square - logarithm);
            first[1] = second[0] = weight * dx * dy / square;
            second[1] = weight * (dy * dy / square - logarithm);
        }
    return 0;
}

int main(void) {
    static double drag[4 * POINTS], known[N], force[N], u[N];
    const double first = H / 2 - 1, sharpness = 25;

    for (int p = 0; p < POINTS; p++) {
        const double x = first + H * (p % SIDE), y = first + H * (p / SIDE), square = x * x + y * y;
        const double along[2] = {cos(3 * x), sin(3 * x)}, size = 100 * exp(-20 * (square - 0.4 * x));
        double *block = drag + 4 * p, *vortex = known + 2 * p;
        for (int i = 0; i < 4; i++) block[i] = size * (10 * (i % 3 == 0) - 9 * along[i % 2] * along[i / 2]);
        vortex[0] = -y * exp(-sharpness * square);
        vortex[1] = x * exp(-sharpness * square);
        for (int i = 0; i < 2; i++)
            force[2 * p + i] = 4 * sharpness * (2 - sharpness * square) * vortex[i] + block[i] * vortex[0] +
                               block[i + 2] * vortex[1];
    }

    /* This weight of a point with itself gives the trapezoidal rule the order 4. */
    const double self = H * H / (4 * PI) * (0.5 + 1.3105329259115095 - log(H)), stencil[4] = {self, 0, 0, self};

    hss_tree *tree;
    hss_solver *solver;
    check(hss_tree_create_grid(SIDE, SIDE, first, first, H, H, &tree));
    check(hss_solver_create_vector(tree, HSS_REAL, 2, &solver));
    check(hss_set_kernel(solver, stokeslet, NULL, HSS_SYMMETRIC | HSS_TRANSLATION_INVARIANT | HSS_THREAD_SAFE));
    check(hss_set_stencil(solver, 0, stencil));
    check(hss_evaluate_on_grid(solver, 1, force, N, u, N));
    check(hss_set_block_coefficients(solver, NULL, NULL, drag));
    check(hss_factor(solver));
    check(hss_solve(solver, HSS_NO_TRANS, 1, u, N, u, N, NULL));
    hss_solver_free(solver);
    hss_tree_free(tree);

    double miss = 0, size = 0;
    for (int i = 0; i < N; i++) miss = hypot(miss, u[i] - known[i]), size = hypot(size, known[i]);
    printf("the relative error of the velocity is %.1e\n", miss / size);
    return miss < 1e-4 * size ? EXIT_SUCCESS : EXIT_FAILURE;
}
