/* Solves the paper's variable-coefficient Laplace problem with hmat-oss: LDLt, leaves of 200, eta 2.
 *
 * Usage: hmat SIDE EPSILON. It reads doubles: the coefficient, and two right-hand sides.
 * It writes the two solutions, the seconds to assemble and factor and to solve, and the bytes. */
#include <hmat/hmat.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

struct problem {
    int side;
    double *coefficient, *kernel; /* the kernel by offset, so that entries are as cheap as ours */
};

static void entry(void *data, int i, int j, void *out) {
    const struct problem *p = data;
    int offset = abs(i % p->side - j % p->side) + p->side * abs(i / p->side - j / p->side);
    *(double *)out = i == j ? 1 : p->coefficient[i] * p->kernel[offset] * p->coefficient[j];
}

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

int main(int argc, char **argv) {
    if (argc != 3) return EXIT_FAILURE;
    const size_t side = atoi(argv[1]), n = side * side;
    const double epsilon = atof(argv[2]), h = 2.0 / side;
    double *values = malloc(6 * n * sizeof(double));
    if (!values || fread(values, sizeof(double), 3 * n, stdin) != 3 * n) return EXIT_FAILURE;
    double *x = values + n, *points = values + 4 * n;
    struct problem problem = {side, values, values + 3 * n};
    for (size_t i = 0; i < n; i++) {
        points[2 * i] = h * (i % side);
        points[2 * i + 1] = h * (i / side);
        problem.kernel[i] = h * h * log(hypot(points[2 * i], points[2 * i + 1])) / (2 * M_PI);
    }

    hmat_interface_t hmat;
    hmat_init_default_interface(&hmat, HMAT_DOUBLE_PRECISION);
    if (hmat.init()) return EXIT_FAILURE;
    const double start = seconds();
    hmat_clustering_algorithm_t *clustering = hmat_create_clustering_max_dof(hmat_create_clustering_median(), 200);
    hmat_cluster_tree_t *tree = hmat_create_cluster_tree(points, 2, n, clustering);
    hmat_matrix_t *matrix = hmat.create_empty_hmatrix_admissibility(tree, tree, 1, hmat_create_admissibility_standard(2));
    hmat.set_low_rank_epsilon(matrix, epsilon);
    hmat_assemble_context_t assembly;
    hmat_assemble_context_init(&assembly);
    assembly.simple_compute = entry;
    assembly.user_context = &problem;
    assembly.compression = hmat_create_compression_aca_plus(epsilon);
    assembly.lower_symmetric = 1;
    assembly.factorization = hmat_factorization_ldlt;
    assembly.progress = NULL;
    if (hmat.assemble_generic(matrix, &assembly)) return EXIT_FAILURE;
    const double factored = seconds();
    if (hmat.solve_systems(matrix, x, 1) || hmat.solve_systems(matrix, x + n, 1)) return EXIT_FAILURE;
    const double solved = seconds();

    hmat_info_t info;
    hmat.get_info(matrix, &info);
    const double figures[3] = {factored - start, (solved - factored) / 2, sizeof(double) * (double)info.compressed_size};
    fwrite(x, sizeof(double), 2 * n, stdout);
    fwrite(figures, sizeof(double), 3, stdout);
    return EXIT_SUCCESS;
}
