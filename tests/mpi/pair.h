/* One problem twice: over all ranks, and whole in each process. The second judges the first. */
#define _XOPEN_SOURCE 700
#include <complex.h>
#include <hsssolve_mpi.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int rank, ranks;
static const char *doing = "";

#define EXPECT(condition)                                                                                         \
    do {                                                                                                          \
        if (!(condition)) {                                                                                       \
            fprintf(stderr, "%s:%d: %s, rank %d: %s (%s)\n", __FILE__, __LINE__, doing, rank, #condition,         \
                    hss_last_error());                                                                            \
            MPI_Abort(MPI_COMM_WORLD, EXIT_FAILURE);                                                              \
        }                                                                                                         \
    } while (0)
#define OK(call) EXPECT((call) == HSS_OK)
#define FAILS(call, status, words) EXPECT((call) == (status) && strstr(hss_last_error(), words))

typedef enum { EVEN, REVERSED, LAST_ONLY } split;
typedef enum { WAVES, LAPLACE, DRIFT, COVARIANCE } matrix;
typedef enum { ROUGH, SMOOTH, CONSTANT, UPPER_HALF } medium;

typedef struct {
    const char *name;
    int64_t nx, ny;
    split split;
    int32_t scalar;
    matrix matrix;
    medium medium;
    int32_t method;
} problem;

/* Arrays hold all unknowns, as `width` doubles each. A rank's own begin `first` doubles in. */
typedef struct {
    problem problem;
    hss_solver *shared, *whole;
    int64_t n, own, first, width;
    double h;
} pair;

static inline void start(void) {
    int level;
    MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &level);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
}

static inline double stat(const hss_solver *s, int32_t which) {
    double value;
    OK(hss_get_stat(s, which, &value));
    return value;
}

static inline double *room(const pair *p, int64_t scalars) {
    double *values = calloc(p->width * scalars + 1, sizeof(double));
    EXPECT(values);
    return values;
}

/* Columns that are random and smooth by turns. */
static inline double *columns(const pair *p, int64_t rows, int64_t count) {
    double *values = room(p, rows * count);
    for (int64_t i = 0; i < p->width * rows * count; i++) {
        const int64_t j = i / p->width / rows, at = i / p->width % rows;
        const double phase = p->h * (j * (at % p->problem.nx) + at / p->problem.nx) + i % p->width;
        values[i] = j % 2 ? cos(phase) : sin(1.0 * i * i);
    }
    return values;
}

static long kernel_calls;

/* A kernel that is not symmetric, and one that is ill-conditioned. */
static inline int32_t kernel(int64_t m, const double *t, int64_t n, const double *s, void *out, void *data) {
    const pair *p = data;
    double *value = out;
    kernel_calls++;
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = 0; i < m; i++, value += p->width) {
            const double dx = t[2 * i] - s[2 * j], dy = t[2 * i + 1] - s[2 * j + 1], square = dx * dx + dy * dy;
            *value = p->problem.matrix == DRIFT ? p->h * p->h * (log(square) + 0.3 * dx / square) : exp(-8 * square);
            if (p->width == 2) value[1] = 0.2 * p->h * p->h * dy / square;
        }
    return 0;
}

static inline double *contrast(const pair *p, double size) {
    double *b = room(p, p->n);
    for (int64_t i = 0; i < p->n; i++) {
        const double x = p->h * (i % p->problem.nx), y = p->h * (i / p->problem.nx);
        const double values[] = {1 + 0.3 * sin(1.0 * i * i), 1 + 0.5 * x * y, 1, 2 * i > p->n};
        b[p->width * i] = size * values[p->problem.medium] * (p->problem.matrix == WAVES ? -0.1 / (p->h * p->h) : 1);
    }
    return b;
}

static inline void describe(pair *p, hss_solver *s, int64_t first) {
    double *b = contrast(p, 1), *a = room(p, p->n);
    const int is_covariance = p->problem.matrix == COVARIANCE;
    for (int64_t i = 0; i < p->n; i++) a[p->width * i] = is_covariance ? 1 + 1e-8 : 1;
    if (p->problem.matrix == WAVES) OK(hss_set_green_kernel(s, HSS_HELMHOLTZ, 0.5 / p->h, 0, 10));
    else if (p->problem.matrix == LAPLACE) OK(hss_set_green_kernel(s, HSS_LAPLACE, 0, 0, 4));
    else OK(hss_set_kernel(s, kernel, p, HSS_TRANSLATION_INVARIANT | (is_covariance ? HSS_SYMMETRIC : 0)));
    OK(hss_set_coefficients(s, a + first, b + first, NULL));
    OK(hss_set_method(s, p->problem.method));
    OK(hss_set_threads(s, s == p->shared && rank == 0 ? 2 : 1));
    free(a), free(b);
}

/* The callbacks keep the address of `p`. */
static inline void create(pair *p, problem given) {
    const int64_t nx = given.nx, ny = given.ny, from_top = ranks - 1 - rank, cube = ranks * ranks * ranks;
    const int64_t ends[][2] = {
        {ny * rank / ranks, ny * (rank + 1) / ranks},
        {ny * from_top * from_top * from_top / cube, ny * (from_top + 1) * (from_top + 1) * (from_top + 1) / cube},
        {0, from_top ? 0 : ny}};
    const int64_t first = ends[given.split][0], rows = ends[given.split][1] - first, width = 1 + given.scalar;
    *p = (pair){given, NULL, NULL, nx * ny, nx * rows, width * nx * first, width, 1.0 / (nx > ny ? nx : ny)};
    doing = given.name;
    hss_tree *shared, *whole;
    OK(hss_tree_create_grid_mpi(MPI_COMM_WORLD, nx, ny, 0, 0, p->h, p->h, first, rows, &shared));
    OK(hss_tree_create_grid(nx, ny, 0, 0, p->h, p->h, &whole));
    OK(hss_solver_create(shared, given.scalar, &p->shared));
    OK(hss_solver_create(whole, given.scalar, &p->whole));
    hss_tree_free(shared), hss_tree_free(whole);
    describe(p, p->shared, p->first), describe(p, p->whole, 0);
}

static inline void destroy(pair *p) { hss_solver_free(p->shared), hss_solver_free(p->whole); }

/* Completes columns that were zero beyond each rank's own rows. */
static inline void join(const pair *p, double *x, int64_t count) {
    MPI_Allreduce(MPI_IN_PLACE, x, p->width * p->n * count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}

/* The largest distance between a column of x and that of y, over the length of the second. */
static inline double gap(const pair *p, int64_t rows, int64_t count, const double *x, const double *y) {
    double worst = 0;
    for (int64_t j = 0; j < count; j++) {
        double miss = 0, size = 1e-300;
        for (int64_t i = 0; i < p->width * rows; i++, x++, y++) miss += (*x - *y) * (*x - *y), size += *y * *y;
        worst = miss <= worst * worst * size ? worst : sqrt(miss / size);
        EXPECT(isfinite(worst));
    }
    return worst;
}

/* The relative residual of the ranks' own rows of x, by the product of one process. It zeroes x. */
static inline double residual(const pair *p, int32_t op, int64_t count, double *x, const double *f) {
    join(p, x, count);
    OK(hss_apply(p->whole, op, count, x, p->n, x, p->n));
    const double found = gap(p, p->n, count, x, f);
    memset(x, 0, p->width * p->n * count * sizeof(double));
    return found;
}

static inline void check_solve(const pair *p, const hss_solver *s) {
    double *f = columns(p, p->n, 2), *x = room(p, 2 * p->n);
    OK(hss_apply(p->whole, HSS_NO_TRANS, 2, f, p->n, f, p->n));
    OK(hss_solve(s, HSS_NO_TRANS, 2, f + p->first, p->n, x + p->first, p->n, NULL));
    EXPECT(residual(p, HSS_NO_TRANS, 2, x, f) <= 1.01e-10);
    free(f), free(x);
}

static inline void check_determinant(const pair *p, const hss_solver *s) {
    /* The covariance has a condition number of 1e10, so the tolerance leaves its determinant a digit or so. */
    const double allowed = p->problem.matrix == COVARIANCE ? 1 : 1e-6;
    double ours[2], theirs[2];
    OK(hss_log_determinant(s, &ours[0], &ours[1]));
    OK(hss_log_determinant(p->whole, &theirs[0], &theirs[1]));
    EXPECT(fabs(ours[0] - theirs[0]) < allowed && cabs(cexp(I * ours[1]) - cexp(I * theirs[1])) < allowed);
}
