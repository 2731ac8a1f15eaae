/* Waveform inversion: a ring of transducers surrounds a phantom, each sends in turn, and all listen.
 * The contrast q is recovered from their data by adjoint gradients, stepping up in frequency.
 * The data come from a finer grid, so the inversion cannot profit from sharing their errors.
 * It checks its gradient against a finite difference, and that the error in the image falls. */
#define _XOPEN_SOURCE 600 /* M_PI */
#include "example_tools.h"

enum { SIDE = 64, N = SIDE * SIDE, FINE_SIDE = 100, RING = 40, FREQUENCIES = 5, STEPS = 10 };
static const double wavenumbers[FREQUENCIES] = {3, 6, 11, 17, 24};
static double ring[RING][2];

/* One grid on [-1, 1]^2 at one frequency. Each array of fields has a column for each sender. */
typedef struct {
    int n;
    double k;
    hss_solver *solver;
    double complex *incident, *density;
} experiment;

static double complex *allocate(size_t count) {
    double complex *values = calloc(count, sizeof *values);
    if (!values) {
        perror("calloc");
        exit(EXIT_FAILURE);
    }
    return values;
}

/* A body with a rim, three organs and two small lesions. */
static void fill_phantom(int side, double *q) {
    static const struct { double x, y, width, height, contrast; } ellipses[] = {
        {0, 0, 0.72, 0.84, 0.3},          {0, 0, 0.6, 0.72, -0.2},        {-0.25, 0.15, 0.16, 0.33, -0.3},
        {0.24, 0.3, 0.2, 0.17, 0.2},      {0.27, -0.16, 0.12, 0.12, -0.25}, {-0.16, -0.45, 0.07, 0.07, 0.25},
        {0.1, -0.48, 0.055, 0.055, 0.25}};
    for (int i = 0; i < side * side; i++) {
        double x = (2.0 * (i % side) + 1) / side - 1, y = (2.0 * (i / side) + 1) / side - 1;
        q[i] = 0;
        for (size_t e = 0; e < sizeof ellipses / sizeof *ellipses; e++) {
            double r = hypot((x - ellipses[e].x) / ellipses[e].width, (y - ellipses[e].y) / ellipses[e].height);
            q[i] += ellipses[e].contrast * (1 + tanh((1 - r) * ellipses[e].width / 0.025)) / 2;
        }
    }
}

static experiment begin_experiment(int side, double k) {
    const int n = side * side;
    const double h = 2.0 / side;
    experiment e = {n, k, NULL, allocate(n * RING), allocate(n * RING)};
    hss_tree *tree;
    check(hss_tree_create_grid(side, side, h / 2 - 1, h / 2 - 1, h, h, &tree));
    check(hss_solver_create(tree, HSS_COMPLEX, &e.solver));
    hss_tree_free(tree);
    check(hss_set_green_kernel(e.solver, HSS_HELMHOLTZ, k, 0, 6));
    check(hss_set_tolerance(e.solver, 1e-7));

    /* The built-in kernel carries the weight h^2, which a point source does not have. */
    double complex strengths[RING][RING] = {{0}};
    for (int s = 0; s < RING; s++) strengths[s][s] = 1 / (h * h);
    check(hss_evaluate_transpose(e.solver, RING, ring[0], RING, strengths, RING, e.incident, n));
    return e;
}

static void end_experiment(experiment *e) {
    hss_solver_free(e->solver);
    free(e->incident);
    free(e->density);
}

static void set_medium(experiment *e, const double *q) {
    double complex *b = allocate(e->n);
    for (int i = 0; i < e->n; i++) b[i] = -e->k * e->k * q[i];
    check(hss_refactor(e->solver, NULL, b, NULL));
    free(b);
}

/* The scattered field at each transducer, for each sender. */
static void simulate(experiment *e, const double *q, double complex *data) {
    set_medium(e, q);
    for (int i = 0; i < e->n * RING; i++) e->density[i] = e->k * e->k * q[i % e->n] * e->incident[i];
    check(hss_solve(e->solver, HSS_NO_TRANS, RING, e->density, e->n, e->density, e->n, NULL));
    check(hss_evaluate(e->solver, RING, ring[0], RING, e->density, e->n, data, RING));
}

/* Half the squared misfit of the data, and its gradient in q.
 * A change dq adds the source k^2 dq u, where u is the total field. So the gradient is k^2 Re(u v), summed over
 * the senders, where v solves the transposed system with the conjugate residuals as sources on the ring. */
static double misfit(experiment *e, const double *q, const double complex *measured, double *gradient) {
    static double complex residuals[RING * RING], scattered[N * RING], adjoint[N * RING];
    double sum = 0;
    simulate(e, q, residuals);
    for (int i = 0; i < RING * RING; i++) {
        residuals[i] = conj(residuals[i] - measured[i]);
        sum += pow(cabs(residuals[i]), 2) / 2;
    }
    check(hss_evaluate_on_grid(e->solver, RING, e->density, N, scattered, N));
    check(hss_evaluate_transpose(e->solver, RING, ring[0], RING, residuals, RING, adjoint, N));
    check(hss_solve(e->solver, HSS_TRANS, RING, adjoint, N, adjoint, N, NULL));
    for (int i = 0; i < N; i++) gradient[i] = 0;
    for (int i = 0; i < N * RING; i++)
        gradient[i % N] += e->k * e->k * creal((e->incident[i] + scattered[i]) * adjoint[i]);
    return sum;
}

static double dot(const double *a, const double *b) {
    double sum = 0;
    for (int i = 0; i < N; i++) sum += a[i] * b[i];
    return sum;
}

/* Gradient descent with the step lengths of Barzilai and Borwein. Returns the last misfit over the first. */
static double descend(experiment *e, const double complex *measured, double *q) {
    static double gradient[N], change[N];
    double first = misfit(e, q, measured, gradient), last = first, length = first / dot(gradient, gradient);
    for (int step = 0; step < STEPS; step++) {
        for (int i = 0; i < N; i++) q[i] += change[i] = -length * gradient[i];
        double slope_before = dot(change, gradient);
        last = misfit(e, q, measured, gradient);
        double curvature = dot(change, gradient) - slope_before;
        if (curvature > 0) length = dot(change, change) / curvature;
    }
    return last / first;
}

/* The relative gap between the gradient and a central difference, along a rough direction. */
static double gradient_error(experiment *e, const double complex *measured, const double *q) {
    static double gradient[N], direction[N], moved[N];
    const double step = 1e-3;
    double difference = 0;
    for (int i = 0; i < N; i++) direction[i] = (double)rand() / RAND_MAX;
    for (int sign = -1; sign <= 1; sign += 2) {
        for (int i = 0; i < N; i++) moved[i] = q[i] + sign * step * direction[i];
        difference += sign * misfit(e, moved, measured, gradient) / (2 * step);
    }
    misfit(e, q, measured, gradient);
    return fabs(difference / dot(gradient, direction) - 1);
}

/* The truth on the left and the result on the right. */
static void draw_both(const double *truth, const double *q) {
    enum { ZOOM = 5 };
    picture png = begin_picture("inversion.png", 2 * SIDE * ZOOM, SIDE * ZOOM);
    for (int y = SIDE * ZOOM - 1; y >= 0; y--)
        for (int x = 0; x < 2 * SIDE * ZOOM; x++)
            add_pixel(&png, (x < SIDE * ZOOM ? truth : q)[x / ZOOM % SIDE + SIDE * (y / ZOOM)] / 0.35);
    end_picture(&png);
}

int main(void) {
    static double fine_truth[FINE_SIDE * FINE_SIDE], truth[N], q[N], gap[N];
    static double complex measured[RING * RING];
    for (int t = 0; t < RING; t++) {
        ring[t][0] = 1.5 * cos(2 * M_PI * t / RING);
        ring[t][1] = 1.5 * sin(2 * M_PI * t / RING);
    }
    fill_phantom(FINE_SIDE, fine_truth);
    fill_phantom(SIDE, truth);

    int passed = 1;
    double error = 1; /* that of q = 0 */
    for (int f = 0; f < FREQUENCIES; f++) {
        experiment fine = begin_experiment(FINE_SIDE, wavenumbers[f]), model = begin_experiment(SIDE, wavenumbers[f]);
        simulate(&fine, fine_truth, measured);
        if (f == 1) { /* q is no longer zero, so the waves scatter more than once */
            double mismatch = gradient_error(&model, measured, q);
            printf("the gradient agrees with a finite difference to %.1e\n", mismatch);
            passed &= mismatch < 1e-3;
        }
        double fall = descend(&model, measured, q), before = error;
        end_experiment(&fine);
        end_experiment(&model);

        for (int i = 0; i < N; i++) gap[i] = q[i] - truth[i];
        error = sqrt(dot(gap, gap) / dot(truth, truth));
        printf("k = %2.0f: the misfit falls to %.1e of its start, and the error in the image is %.3f\n",
               wavenumbers[f], fall, error);
        passed &= error < before;
    }
    draw_both(truth, q);
    return passed && error < 0.1 ? EXIT_SUCCESS : EXIT_FAILURE;
}
