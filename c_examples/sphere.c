/* A second-kind equation on a cloud of points that covers the unit sphere:
 *
 *     x(p) + integral of x(q) / (4 pi |p - q|) over the sphere = 4 z / 3,    with the solution x = z.
 *
 * The diagonal is the integral over a disc of one point's area. That rule is good to about three digits. */
#define _XOPEN_SOURCE 600 /* M_PI */
#include "example_tools.h"

enum { N = 6000 };

static int32_t kernel(int64_t m, const double *targets, int64_t n, const double *sources, void *out,
                      void *user_data) {
    double *block = out;
    (void)user_data;
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = 0; i < m; i++) {
            const double *p = targets + 3 * i, *q = sources + 3 * j;
            double dx = p[0] - q[0], dy = p[1] - q[1], dz = p[2] - q[2];
            block[i + m * j] = 1 / (4 * M_PI * sqrt(dx * dx + dy * dy + dz * dz));
        }
    return 0;
}

int main(void) {
    static double points[N][3], a[N], areas[N], x[N];

    for (int i = 0; i < N; i++) { /* a Fibonacci spiral */
        double z = (2 * i + 1.0) / N - 1, angle = M_PI * (3 - sqrt(5)) * i;
        points[i][0] = sqrt(1 - z * z) * cos(angle);
        points[i][1] = sqrt(1 - z * z) * sin(angle);
        points[i][2] = z;
        areas[i] = 4 * M_PI / N;
        a[i] = 1 + sqrt(areas[i] / M_PI) / 2;
        x[i] = 4 * z / 3;
    }

    hss_tree *tree;
    hss_solver *solver;
    check(hss_tree_create_points(N, 3, points[0], &tree));
    check(hss_solver_create(tree, HSS_REAL, &solver));
    check(hss_set_kernel(solver, kernel, NULL, HSS_SYMMETRIC | HSS_THREAD_SAFE));
    check(hss_set_coefficients(solver, a, NULL, areas));
    check(hss_set_tolerance(solver, 1e-6));
    check(hss_set_progress(solver, progress_bar, NULL));
    check(hss_factor(solver));
    check(hss_solve(solver, HSS_NO_TRANS, 1, x, N, x, N, NULL));
    fputs(hss_report(solver), stdout);
    hss_solver_free(solver);
    hss_tree_free(tree);

    double error = 0;
    for (int i = 0; i < N; i++) error = hypot(error, (x[i] - points[i][2]) / sqrt(N));
    printf("root mean square error %.1e\n", error);
    return error < 1e-3 ? EXIT_SUCCESS : EXIT_FAILURE;
}
