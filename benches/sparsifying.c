/* The preconditioner of Ying, "Sparsifying Preconditioner for the Lippmann-Schwinger Equation", on MUMPS.
 *
 * Each row of Q is a stencil on a point and its neighbours that nearly annihilates the field of all other points.
 * So Q W is nearly a matrix C of the same pattern, and the inverse of I + W diag(b) is nearly (Q + C diag(b))^-1 Q.
 * The benchmark solves for the density, with I + diag(b) W, so the transpose is applied.
 *
 * This is a shared library, which holds one preconditioner at a time. The grid is square. */
#include <complex.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <zmumps_c.h>

typedef double complex scalar;

void zgesvd_(const char *jobu, const char *jobvt, const int *m, const int *n, scalar *a, const int *lda, double *s,
             scalar *u, const int *ldu, scalar *vt, const int *ldvt, scalar *work, const int *lwork, double *rwork,
             int *info, size_t jobu_length, size_t jobvt_length);

enum { START = -1, FINISH = -2, SOLVE = 3, ANALYSE_AND_FACTOR = 4, WHOLE_WORLD = -987654 };
/* Far sources are sampled at gaps of an eighth of their distance, and weighted by the area that each stands for.
 * MOST_SAMPLES along an axis then covers any grid that fits in memory. */
enum { THINNING = 8, MOST_SAMPLES = 200 };

/* The offsets of a point's neighbours, and its entries in Q and in C. */
struct stencil {
    int count, dx[9], dy[9];
    scalar q[9], c[9];
};

static int side;
/* By the point's place along y and along x: first, inside or last. */
static struct stencil stencils[3][3];
static ZMUMPS_STRUC_C mumps;

static int place(int i) { return (i > 0) + (i == side - 1); }

static void run(int job) {
    mumps.job = job;
    zmumps_c(&mumps);
}

/* Offsets along one axis at which a point in that place has sources. It returns their number. */
static int sample(int place, int *offsets) {
    int count = 0;
    for (int t = 0; t < side - 1; t += 1 + t / THINNING) {
        if (place != 2 || t == 0) offsets[count++] = t;
        if (place != 0 && t > 0) offsets[count++] = -t;
    }
    return count;
}

/* The stencil is the least singular vector of the block of W between the far sources and the neighbours. */
static int fit(struct stencil *s, int place_x, int place_y, const scalar *kernel) {
    s->count = 0;
    for (int dy = -(place_y > 0); dy <= (place_y < 2); dy++)
        for (int dx = -(place_x > 0); dx <= (place_x < 2); dx++) s->dx[s->count] = dx, s->dy[s->count++] = dy;

    int xs[MOST_SAMPLES], ys[MOST_SAMPLES], rows = 0, info;
    const int nx = sample(place_x, xs), ny = sample(place_y, ys), room = nx * ny, one = 1;
    scalar vt[81], *far = malloc(sizeof(scalar) * room * (s->count + 1));
    if (!far) return -1;
    for (int i = 0; i < room; i++) {
        const int x = xs[i % nx], y = ys[i / nx];
        if (abs(x) <= 1 && abs(y) <= 1) continue;
        const double weight = sqrt((1 + abs(x) / THINNING) * (1 + abs(y) / THINNING));
        for (int j = 0; j < s->count; j++)
            far[rows + room * j] = weight * kernel[abs(x - s->dx[j]) + side * abs(y - s->dy[j])];
        rows++;
    }
    double values[9], real_work[45];
    zgesvd_("N", "A", &rows, &s->count, far, &room, values, NULL, &one, vt, &s->count, far + room * s->count, &room,
            real_work, &info, 1, 1);
    free(far);

    for (int j = 0; j < s->count; j++) s->q[j] = conj(vt[s->count * (j + 1) - 1]);
    for (int j = 0; j < s->count; j++) {
        s->c[j] = 0;
        for (int i = 0; i < s->count; i++)
            s->c[j] += s->q[i] * kernel[abs(s->dx[i] - s->dx[j]) + side * abs(s->dy[i] - s->dy[j])];
    }
    return info;
}

/* Nested dissection: it numbers the halves of a rectangle from `next` on, and then the line between them. */
static int dissect(int x, int y, int nx, int ny, int *order, int next) {
    if (nx == 1 || ny == 1 || nx * ny <= 16) {
        for (int i = 0; i < nx * ny; i++) order[x + i % nx + side * (y + i / nx)] = next++;
        return next;
    }
    if (nx >= ny) {
        next = dissect(x, y, nx / 2, ny, order, next);
        next = dissect(x + nx / 2 + 1, y, (nx - 1) / 2, ny, order, next);
        return dissect(x + nx / 2, y, 1, ny, order, next);
    }
    next = dissect(x, y, nx, ny / 2, order, next);
    next = dissect(x, y + ny / 2 + 1, nx, (ny - 1) / 2, order, next);
    return dissect(x, y + ny / 2, nx, 1, order, next);
}

void release(void) {
    run(FINISH);
    free(mumps.irn), free(mumps.jcn), free(mumps.a), free(mumps.perm_in), free(mumps.rhs);
}

/* `kernel` is the first column of W. It returns the bytes of the factors, or a negative number. */
double set_up(int points_across, const scalar *kernel, const scalar *b) {
    side = points_across;
    for (int i = 0; i < 9; i++)
        if (fit(&stencils[i / 3][i % 3], i % 3, i / 3, kernel)) return -1;

    mumps = (ZMUMPS_STRUC_C){.par = 1, .comm_fortran = WHOLE_WORLD};
    run(START);
    const size_t n = mumps.n = side * side;
    mumps.irn = malloc(9 * n * sizeof(int)), mumps.jcn = malloc(9 * n * sizeof(int));
    mumps.a = malloc(9 * n * sizeof(scalar)), mumps.rhs = malloc(n * sizeof(scalar));
    mumps.perm_in = malloc(n * sizeof(int));
    if (!mumps.irn || !mumps.jcn || !mumps.a || !mumps.rhs || !mumps.perm_in) return -1;
    mumps.nnz = 0;
    for (int i = 0; i < mumps.n; i++) {
        const struct stencil *s = &stencils[place(i / side)][place(i % side)];
        for (int j = 0; j < s->count; j++, mumps.nnz++) {
            const int neighbour = i + s->dx[j] + side * s->dy[j];
            const scalar entry = s->q[j] + s->c[j] * b[neighbour];
            mumps.irn[mumps.nnz] = neighbour + 1, mumps.jcn[mumps.nnz] = i + 1;
            mumps.a[mumps.nnz] = (ZMUMPS_COMPLEX){creal(entry), cimag(entry)};
        }
    }
    dissect(0, 0, side, side, mumps.perm_in, 1);
    mumps.icntl[2] = 0;                  /* no statistics */
    mumps.icntl[6] = 1;                  /* our order of elimination */
    mumps.icntl[5] = mumps.icntl[7] = 0; /* no matching or scaling, which these rows do not need */
    run(ANALYSE_AND_FACTOR);
    if (mumps.infog[0] < 0) return mumps.infog[0];
    /* A negative count is in millions. */
    return sizeof(scalar) * (mumps.infog[28] < 0 ? -1e6 * mumps.infog[28] : mumps.infog[28]);
}

void precondition(scalar *x) {
    const scalar *solved = memcpy(mumps.rhs, x, mumps.n * sizeof(scalar));
    run(SOLVE);
    memset(x, 0, mumps.n * sizeof(scalar));
    for (int i = 0; i < mumps.n; i++) {
        const struct stencil *s = &stencils[place(i / side)][place(i % side)];
        for (int j = 0; j < s->count; j++) x[i + s->dx[j] + side * s->dy[j]] += s->q[j] * solved[i];
    }
}
